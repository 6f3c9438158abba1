"""The NVIDIA driver and NVRTC through ctypes, so that the same code runs on the emulated device."""

import ctypes
from ctypes import byref, c_char_p, c_int, c_size_t, c_void_p

from .bundle import EMULATION, is_emulated

# The driver's numbers for these attributes of a device.
MULTIPROCESSORS, MAJOR, MINOR = 16, 75, 76


class Library:
    """Its functions raise where they return an error."""

    def __init__(self, file):
        self.library = ctypes.CDLL(str(file))

    def __getattr__(self, name):
        def call(*arguments):
            if status := getattr(self.library, name)(*arguments):
                raise RuntimeError(f"{name} returned {status}")

        return call


def returned(kind, function, *arguments):
    """What a function writes through its first argument."""
    value = kind()
    function(byref(value), *arguments)
    return value


def open_driver():
    driver = Library(EMULATION if is_emulated() else "libcuda.so.1")
    driver.cuInit(0)
    return driver


def why_no_gpu():
    try:
        count = returned(c_int, open_driver().cuDeviceGetCount).value
    except OSError as error:
        return f"no NVIDIA driver: {error}"
    except (RuntimeError, AttributeError) as error:
        return f"the NVIDIA driver has no usable GPU: {error}"
    return "" if count > 0 else "the NVIDIA driver reports no GPU"


def open_nvrtc(cuda):
    """That of this major version of CUDA, or the newest before it."""
    for folder in ("", "/usr/local/cuda/lib64/"):
        for major in range(cuda, 11, -1):
            try:
                nvrtc = Library(f"{folder}libnvrtc.so.{major}")
                minor = c_int()
                nvrtc.nvrtcVersion(byref(c_int()), byref(minor))
                # NVRTC opens its built-ins by name alone.
                if folder:
                    Library(f"{folder}libnvrtc-builtins.so.{major}.{minor.value}")
                return nvrtc
            except OSError:
                continue
    raise OSError(f"libnvrtc.so.{cuda} cannot be loaded")


class Gpu:
    """The first one, in its primary context."""

    def __init__(self):
        self.driver = driver = open_driver()
        self.multiprocessors, major, minor = (
            returned(c_int, driver.cuDeviceGetAttribute, which, 0).value
            for which in (MULTIPROCESSORS, MAJOR, MINOR)
        )
        self.architecture = 10 * major + minor
        driver.cuCtxSetCurrent(returned(c_void_p, driver.cuDevicePrimaryCtxRetain, 0))
        # With no flags, its work waits for the copies before it.
        self.stream = returned(c_void_p, driver.cuStreamCreate, 0)

    def compile(self, source, name):
        """Returns the kernel of that name."""
        nvrtc = open_nvrtc(returned(c_int, self.driver.cuDriverGetVersion).value // 1000)
        known = (c_int * returned(c_int, nvrtc.nvrtcGetNumSupportedArchs).value)()
        nvrtc.nvrtcGetSupportedArchs(known)
        target = max(each for each in known if each <= self.architecture)
        kind, prefix = ("CUBIN", "sm") if target == self.architecture else ("PTX", "compute")
        program = returned(c_void_p, nvrtc.nvrtcCreateProgram, source.encode(), None, 0, None, None)

        def fetch(what):
            size = c_size_t()
            getattr(nvrtc, f"nvrtcGet{what}Size")(program, byref(size))
            text = ctypes.create_string_buffer(size.value)
            getattr(nvrtc, f"nvrtcGet{what}")(program, text)
            return text

        options = (c_char_p * 1)(f"-arch={prefix}_{target}".encode())
        try:
            nvrtc.nvrtcCompileProgram(program, 1, options)
        finally:
            print(fetch("ProgramLog").value.decode(), end="")
        no_options = [None, None, 0] * 2
        self.image = fetch(kind)
        library = returned(c_void_p, self.driver.cuLibraryLoadData, self.image, *no_options)
        return returned(c_void_p, self.driver.cuLibraryGetKernel, library, name.encode())

    def upload(self, array):
        size = c_size_t(array.nbytes)
        address = returned(c_void_p, self.driver.cuMemAlloc_v2, size)
        self.driver.cuMemcpy(address, c_void_p(array.ctypes.data), size)
        return address

    def download(self, address, array):
        self.driver.cuMemcpy(c_void_p(array.ctypes.data), address, c_size_t(array.nbytes))

    def free(self, address):
        self.driver.cuMemFree_v2(address)

    def run(self, kernel, blocks, threads, addresses):
        arguments = (c_void_p * len(addresses))(*map(ctypes.addressof, addresses))
        shape = blocks, 1, 1, threads, 1, 1
        self.driver.cuLaunchKernel(kernel, *shape, 0, self.stream, arguments, None)
        self.driver.cuStreamSynchronize(self.stream)

#include "cuda/runtime/compiler.hpp"

#include <fmt/format.h>
#include <nvrtc.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <vector>

#include "cuda/runtime/headers.hpp"
#include "cuda/runtime/libraries.hpp"
#include "cuda/runtime/runtime.hpp"

#define NVRTC(name) SUPERLIN_LOADED(nvrtc_function, name)
#define CALL(name, ...) check_nvrtc(NVRTC(name)(__VA_ARGS__), #name)

namespace superlin::gpu {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kMostCachedFiles = 512;
constexpr std::string_view kKeyStart = "NVRTC ";

void check_nvrtc(nvrtcResult status, const char* call) {
  if (status != NVRTC_SUCCESS) fail(call, NVRTC(nvrtcGetErrorString)(status), false);
}

void destroy(nvrtcProgram program) { NVRTC(nvrtcDestroyProgram)(&program); }

std::vector<std::string> options_for(int architecture) {
  int count = 0;
  CALL(nvrtcGetNumSupportedArchs, &count);
  std::vector<int> known(count);
  CALL(nvrtcGetSupportedArchs, known.data());
  std::erase_if(known, [&](int candidate) { return candidate > architecture; });
  if (known.empty())
    throw DeviceError(
        fmt::format("this GPU is sm_{}, which is too old for this NVRTC: install that of CUDA 12",
                    architecture));
  const int target = std::ranges::max(known);
  // The program says where a product is fused: at the edge of a domain it must be rounded first.
  return {fmt::format("-arch={}_{}", target == architecture ? "sm" : "compute", target),
          "--fmad=false",
          "-std=c++17",
          "-default-device",
          "-w",
          "--ptxas-options=-v"};
}

/// FNV-1a, as 16 digits.
std::string digest(std::string_view bytes) {
  std::uint64_t hash = 0xCBF29CE484222325U;
  for (const char byte : bytes) hash = (hash ^ static_cast<unsigned char>(byte)) * 0x100000001B3U;
  return fmt::format("{:016x}", hash);
}

fs::path cache_directory() {
  if (const char* own = std::getenv("SUPERLIN_CACHE_DIR")) return own;
  if (const char* cache = std::getenv("XDG_CACHE_HOME")) return fs::path(cache) / "superlin";
  const char* home = std::getenv("HOME");
  return home != nullptr ? fs::path(home) / ".cache/superlin" : fs::path();
}

/// The cache's folder may be one that has a user's files too.
bool is_cached_kernel(const fs::path& file) {
  if (file.extension() != ".kernel" ||
      file.filename().string().find_first_not_of("0123456789abcdef") != digest({}).size())
    return false;
  std::string start(kKeyStart.size(), '\0');
  std::ifstream(file, std::ios::binary).read(start.data(), std::ssize(start));
  return start == kKeyStart;
}

void evict_oldest(const fs::path& directory) {
  std::vector<std::pair<fs::file_time_type, fs::path>> files;
  for (const auto& entry : fs::directory_iterator(directory)) {
    if (entry.is_regular_file() && is_cached_kernel(entry.path()))
      files.emplace_back(entry.last_write_time(), entry.path());
  }
  if (files.size() > kMostCachedFiles) fs::remove(std::ranges::min(files).second);
}

bool store(const fs::path& file, const std::string& content) try {
  fs::create_directories(file.parent_path());
  const fs::path partial = fs::path(file).concat(fmt::format(".{}.kernel", syscall(SYS_gettid)));
  std::ofstream(partial, std::ios::binary) << content;
  fs::rename(partial, file);
  evict_oldest(file.parent_path());
  return true;
} catch (const fs::filesystem_error&) {
  return false;
}

}  // namespace

Image compile(const std::string& source, int architecture) {
  const std::vector<std::string> options = options_for(architecture);
  std::vector<const char*> pointers(options.size());
  std::ranges::transform(options, pointers.begin(), &std::string::c_str);
  std::vector<const char*> names, texts;
  for (const auto [name, text] : device_headers()) names.push_back(name), texts.push_back(text);
  nvrtcProgram program = nullptr;
  CALL(nvrtcCreateProgram, &program, source.c_str(), "generated.cu", static_cast<int>(names.size()),
       texts.data(), names.data());
  const Owned<nvrtcProgram, destroy> owner(program);
  const auto fetch = [&](auto get_size, auto get, const std::string& call) {
    std::size_t size = 0;
    check_nvrtc(get_size(program, &size), (call + "Size").c_str());
    std::string bytes(size, '\0');
    check_nvrtc(get(program, bytes.data()), call.c_str());
    return bytes;
  };
  const nvrtcResult status =
      NVRTC(nvrtcCompileProgram)(program, static_cast<int>(pointers.size()), pointers.data());
  const std::string log =
      fetch(NVRTC(nvrtcGetProgramLogSize), NVRTC(nvrtcGetProgramLog), "nvrtcGetProgramLog");
  if (status != NVRTC_SUCCESS)
    fail("nvrtcCompileProgram",
         fmt::format("{}: {:.2000}", NVRTC(nvrtcGetErrorString)(status), log.c_str()), false);
  const bool native = options[0].starts_with("-arch=sm_");
  return {native ? fetch(NVRTC(nvrtcGetCUBINSize), NVRTC(nvrtcGetCUBIN), "nvrtcGetCUBIN")
                 : fetch(NVRTC(nvrtcGetPTXSize), NVRTC(nvrtcGetPTX), "nvrtcGetPTX"),
          log};
}

// A file is the whole key, the image's digest and the image, so that no collision or damage passes.
std::string compile_cached(const std::string& source, int architecture) {
  int major = 0, minor = 0;
  CALL(nvrtcVersion, &major, &minor);
  std::string key = fmt::format("{}{}.{}", kKeyStart, major, minor);
  for (const std::string& option : options_for(architecture)) key += ' ' + option;
  for (const Header& header : device_headers()) key += ' ' + digest(header.text);
  key += '\n' + source;
  const fs::path directory = cache_directory(), file = directory / (digest(key) + ".kernel");
  if (directory.empty()) return compile(source, architecture).bytes;

  std::ostringstream content;
  content << std::ifstream(file, std::ios::binary).rdbuf();
  const std::string stored = content.str();
  std::string image = stored.substr(std::min(key.size() + digest({}).size(), stored.size()));
  if (stored == key + digest(image) + image) return image;
  image = compile(source, architecture).bytes;
  store(file, key + digest(image) + image);
  return image;
}

}  // namespace superlin::gpu

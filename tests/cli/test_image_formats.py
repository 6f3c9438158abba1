"""Stacks as microscopes and scanners save them, and masks that are stored in another way."""

import itertools
import struct

import nibabel
import numpy as np
import pytest
import tifffile

T = np.linspace(0, 5, 7)
TAU = np.linspace(1, 3, 2 * 3 * 5 * 6).reshape(2, 3, 5, 6)
FRAMES = (900 * np.exp(-T[:, None, None, None, None] / TAU)).round().astype("u2")
FIT = ["fit", "y = a*exp(-t/tau)", "--start", "a=500,tau=2", "--maps=maps", "--frames=t=0:5:7"]
AFFINE = np.array([[0, -2, 0.3, 9], [1.5, 0, 0, -4], [0, 0.2, 3, 1], [0, 0, 0, 1]])
SCAN = np.moveaxis(FRAMES[:, 0], 0, -1)


def assert_tau(found, expected):
    assert found == pytest.approx(expected, rel=1e-2, nan_ok=True)


@pytest.mark.parametrize(
    ("axes", "form"),
    [
        ("TZCYX", {"imagej": True}),
        ("TZCYX", {"imagej": True, "truncate": True, "byteorder": ">"}),
        ("TCZYX", {"ome": True}),
        ("CTZYX", {"ome": True, "compression": "zlib"}),
        ("ZCTYX", {"ome": True}),
        ("ZTCYX", {}),
    ],
)
def test_a_hyperstack_gives_maps_with_its_other_axes(run, tmp_path, axes, form):
    stack = np.moveaxis(FRAMES, 0, axes.index("T"))
    tifffile.imwrite(
        tmp_path / "s.tif", stack, photometric="minisblack", metadata={"axes": axes}, **form
    )
    tifffile.imwrite(tmp_path / "mask.tif", (TAU < 2.5).astype("u1"), photometric="minisblack")
    run(*FIT, "s.tif", "--mask", "mask.tif")
    with tifffile.TiffFile(tmp_path / "maps/tau.tif") as written:
        assert written.series[0].axes == axes.replace("T", "")
        assert_tau(written.asarray(), np.where(TAU < 2.5, TAU, np.nan))


def save_with_axes(path, values, own, axes, **form):
    """`values` have the axes `own`, and the file has `axes`."""
    turned = np.einsum(f"{own}->{axes}", values)
    tifffile.imwrite(path, turned, photometric="minisblack", metadata={"axes": axes}, **form)


@pytest.mark.parametrize(
    ("axes", "form"), [("CZYX", {"ome": True}), ("ZCXY", {}), ("YXCZ", {}), ("TZYX", {"ome": True})]
)
@pytest.mark.parametrize("channels", [2, 3])
def test_a_constant_is_turned_by_the_names_of_its_axes(run, tmp_path, axes, form, channels):
    tau = TAU[:, :channels, :, :5].astype("f4")
    save_with_axes(tmp_path / "s.tif", FRAMES[:, :, :channels, :, :5], *["TZCYX"] * 2, imagej=True)
    save_with_axes(tmp_path / "tau.tif", tau, "ZTYX" if "T" in axes else "ZCYX", axes, **form)
    line = [*FIT[:2], *FIT[4:], "s.tif", "--constant=tau=tau.tif"]
    if "T" in axes:
        assert "has the axes TZYX" in run(*line, code=2).stderr
    else:
        run(*line)
        assert tifffile.imread(tmp_path / "maps/a.tif") == pytest.approx(900, rel=1e-2)


@pytest.mark.parametrize("axes", ["YXT", "YTX", "XYT", "ZXT", "YXZT", "ZYXT", "TYXC", "YXTC"])
def test_tifffiles_axes_may_come_in_any_order(run, tmp_path, axes):
    pixels = axes.replace("T", "")
    tau = np.random.default_rng(0).uniform(1, 3, (7,) * len(pixels))
    save_with_axes(tmp_path / "s.tif", 900 * np.exp(-T / tau[..., None]), pixels + "T", axes)
    np.save(tmp_path / "mask.npy", tau < 2)
    run(*FIT, "s.tif", "--mask=mask.npy")
    with tifffile.TiffFile(tmp_path / "maps/tau.tif") as written:
        found = np.einsum(f"{written.series[0].axes}->{pixels}", written.asarray())
    assert_tau(found, np.where(tau < 2, tau, np.nan))


def test_the_frames_of_a_hyperstack_are_never_a_guess(run, tmp_path):
    stack = np.moveaxis(FRAMES, 0, 1)
    tifffile.imwrite(tmp_path / "s.tif", stack, imagej=True, metadata={"axes": "TZCYX"})
    assert "T=2, Z=7, C=3" in run(*FIT, "s.tif", code=2).stderr
    run(*FIT, "s.tif", "--frame-axis", "Z")
    assert_tau(tifffile.imread(tmp_path / "maps/tau.tif"), TAU)
    tifffile.imwrite(tmp_path / "s.tif", np.ones((7, 7, 5, 6)))
    assert "names for its axes" in run(*FIT, "s.tif", code=2).stderr


def test_ome_pages_may_come_in_any_order(run, tmp_path):
    order = np.random.default_rng(0).permutation(14)
    blocks = [
        f'<TiffData IFD="{k}" FirstT="{p // 2}" FirstZ="{p % 2}"/>' for k, p in enumerate(order)
    ]
    text = '<OME><Pixels DimensionOrder="XYZCT" SizeT="7" SizeZ="2">{}</Pixels></OME>'
    pages = FRAMES[:, :, 0].reshape(14, 5, 6)[order]
    tifffile.imwrite(
        tmp_path / "s.tif", pages, description=text.format("".join(blocks)), metadata=None
    )
    run(*FIT, "s.tif")
    assert_tau(tifffile.imread(tmp_path / "maps/tau.tif"), TAU[:, 0])


def test_maps_keep_the_size_of_a_voxel(run, tmp_path):
    sizes = {"axes": "TZYX", "unit": "nm", "spacing": 7.5}
    tifffile.imwrite(
        tmp_path / "s.tif", FRAMES[:, 0], imagej=True, resolution=(4, 2), metadata=sizes
    )
    run(*FIT, "s.tif")
    with tifffile.TiffFile(tmp_path / "maps/status.tif") as written:
        assert written.pages[0].resolution == pytest.approx((4, 2))
        assert (written.imagej_metadata["unit"], written.imagej_metadata["spacing"]) == ("nm", 7.5)
    sizes = {"axes": "TYX", "PhysicalSizeX": 0.3, "PhysicalSizeXUnit": "µm"}
    tifffile.imwrite(tmp_path / "s.tif", FRAMES[:, 0, 0], ome=True, metadata=sizes)
    run(*FIT, "s.tif")
    with tifffile.TiffFile(tmp_path / "maps/tau.tif") as written:
        pixels = tifffile.xml2dict(written.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (pixels["PhysicalSizeX"], pixels["PhysicalSizeXUnit"]) == (0.3, "µm")


def test_imagejs_calibration_is_applied_or_refused(run, tmp_path):
    def save(function):
        text = f"ImageJ=1.54f\nimages=7\nslices=7\ncf={function}\nc0=-50\nc1=0.5\n"
        tifffile.imwrite(
            tmp_path / "s.tif", 2 * FRAMES[:, 0, 0] + 100, description=text, metadata=None
        )

    save(0)
    run(*FIT, "s.tif")
    assert tifffile.imread(tmp_path / "maps/a.tif") == pytest.approx(900, rel=1e-2)
    save(4)
    assert "calibration" in run(*FIT, "s.tif", code=2).stderr


def test_a_stack_of_one_directory_that_is_cut_short(run, tmp_path):
    tifffile.imwrite(tmp_path / "s.tif", FRAMES, imagej=True, truncate=True)
    (tmp_path / "s.tif").write_bytes((tmp_path / "s.tif").read_bytes()[:-100])
    assert "cut short" in run(*FIT, "s.tif", code=2).stderr


@pytest.mark.parametrize(("bits", "order"), [(10, "<"), (11, ">"), (12, "<"), (14, ">")])
def test_packed_samples(run, tmp_path, bits, order):
    frames = FRAMES[:, 0, 0, :, :5].astype(int)
    digits = (frames[..., None] >> np.arange(bits)[::-1] & 1).astype("u1")
    rows = np.packbits(digits.reshape(7, 5, -1), axis=-1)
    tifffile.imwrite(tmp_path / "s.tif", rows, byteorder=order, rowsperstrip=2, metadata=None)
    with tifffile.TiffFile(tmp_path / "s.tif", mode="r+") as file:
        for page in list(file.pages):
            page.tags["ImageWidth"].overwrite(5)
            page.tags["BitsPerSample"].overwrite(bits)
    run(*FIT, "s.tif")
    assert_tau(tifffile.imread(tmp_path / "maps/tau.tif"), TAU[0, 0, :, :5])


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (nibabel.Nifti1Pair, "s.hdr"),
        (nibabel.Nifti1Pair, "s.img.gz"),
        (nibabel.Nifti2Pair, "s.img"),
        (nibabel.Spm2AnalyzeImage, "s.hdr"),
    ],
)
def test_a_pair_of_files(run, tmp_path, kind, name):
    nibabel.save(kind(SCAN.astype("i2"), np.diag([-2.0, 3, 4, 1])), tmp_path / name)
    (tmp_path / "s.mat").unlink(missing_ok=True)
    run(*FIT, name)
    written = nibabel.load(tmp_path / "maps" / name.replace("s.", "tau."))
    assert_tau(written.get_fdata(), TAU[0])
    assert written.affine == pytest.approx(nibabel.load(tmp_path / name).affine)


@pytest.mark.parametrize(("offset", "gap"), [(0, 4), (348, 4), (348, 0)])
def test_an_offset_within_the_header(run, tmp_path, offset, gap):
    whole = bytearray(nibabel.Nifti1Image(SCAN, AFFINE).to_bytes())
    whole[108:112] = struct.pack("<f", offset)
    (tmp_path / "s.nii").write_bytes(whole[: 348 + gap] + whole[352:])
    run(*FIT, "s.nii")
    assert_tau(nibabel.load(tmp_path / "maps/tau.nii").get_fdata(), TAU[0])


@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))))
def test_a_mask_and_a_constant_are_turned_onto_the_stack(run, tmp_path, axes):
    random = np.random.default_rng(axes)
    affine = np.eye(4)
    affine[:3, :3] = np.linalg.qr(random.normal(size=(3, 3)))[0] * [1.5, 2, 3]
    affine[:3, 3] = [90, -120, 7]
    gain, wanted = random.uniform(1, 2, (3, 5, 6)), random.random((3, 5, 6)) < 0.5
    nibabel.save(nibabel.Nifti1Image(SCAN * gain[..., None], affine), tmp_path / "s.nii")
    for name, values in (("gain.nii", gain), ("mask.nii.gz", wanted.astype("u1"))):
        turn = np.c_[axes, random.choice([-1, 1], 3)]
        image = nibabel.Nifti1Image(values, affine).as_reoriented(turn)
        if name == "gain.nii":
            image.set_qform(image.affine, 1)
            image.set_sform(None, 0)
        nibabel.save(image, tmp_path / name)
    run(
        "fit",
        "y = g*a*exp(-t/tau)",
        *FIT[2:],
        "s.nii",
        "--mask=mask.nii.gz",
        "--constant=g=gain.nii",
    )
    assert_tau(nibabel.load(tmp_path / "maps/a.nii").get_fdata(), np.where(wanted, 900, np.nan))


@pytest.mark.parametrize("change", [np.diag([1, 1.1, 1, 1]), np.eye(4) + np.eye(4, k=3) / 2])
def test_a_mask_on_another_grid_is_refused(run, tmp_path, change):
    nibabel.save(nibabel.Nifti1Image(SCAN, AFFINE), tmp_path / "s.nii")
    nibabel.save(nibabel.Nifti1Image(TAU[0], AFFINE @ change), tmp_path / "mask.nii")
    assert "resample mask.nii" in run(*FIT, "s.nii", "--mask", "mask.nii", code=2).stderr

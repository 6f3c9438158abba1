"""nibabel's images are lined up with y by their places in space."""

import itertools

import numpy as np
import pytest
import superlin

nibabel = pytest.importorskip("nibabel")

T = np.linspace(0, 5, 8)
AFFINE = np.array([[0, -2, 0.3, 9], [1.5, 0, 0, -4], [0, 0.2, 3, 1], [0, 0, 0, 1]])
GAIN, TAU = np.random.default_rng(0).uniform(1, 2, (2, 3, 3, 4))
SCAN = (4 * GAIN)[..., None] * np.exp(-T / TAU[..., None])


def fit(y, **options):
    return superlin.curve_fit("g*a*exp(-x/tau)", T, y, **{"p0": [3, 1]} | options)


@pytest.mark.parametrize("form", ["image", "proxy"])
@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))))
def test_images_are_turned_onto_y(tmp_path, axes, form):
    random = np.random.default_rng(axes)

    def saved(name, values, is_turned=True):
        image = nibabel.Nifti1Image(values, AFFINE)
        if is_turned:
            image = image.as_reoriented(np.c_[axes, random.choice([-1, 1], 3)])
        nibabel.save(image, tmp_path / name)
        image = nibabel.load(tmp_path / name)
        return image if form == "image" else image.dataobj

    is_bad = random.random(SCAN.shape) < 0.1
    found = fit(
        saved("y.nii", SCAN + is_bad, False),
        sigma=saved("sigma.nii", 1 + 1e6 * is_bad),
        mask=saved("mask.nii.gz", (TAU < 1.5).astype("u1")[..., None]),
        constants={"g": saved("g.nii", GAIN)},
        fixed={"tau": saved("tau.nii", TAU)},
    )
    assert found.popt[..., 0] == pytest.approx(np.where(TAU < 1.5, 4, np.nan), nan_ok=True)
    with pytest.raises(ValueError, match="must not replace"):
        found.report(tmp_path / "mask.nii.gz")


def test_a_map_of_sigma_holds_for_all_frames():
    y, gain = nibabel.Nifti1Image(SCAN, AFFINE), nibabel.Nifti1Image(GAIN, AFFINE)
    found = fit(y, sigma=gain, absolute_sigma=True, constants={"g": gain})
    want = fit(SCAN, sigma=GAIN[..., None], absolute_sigma=True, constants={"g": GAIN})
    np.testing.assert_array_equal(found.pcov, want.pcov)


def test_another_grid_is_refused_unless_either_has_no_place():
    gain = {"g": nibabel.Nifti1Image(GAIN, AFFINE + np.eye(4, k=3))}
    with pytest.raises(ValueError, match="constants and ydata lie on different grids"):
        fit(nibabel.Nifti1Image(SCAN, AFFINE), constants=gain)
    for y in (SCAN, nibabel.Nifti1Image(SCAN, None)):
        assert fit(y, constants=gain).popt[..., 0] == pytest.approx(4)

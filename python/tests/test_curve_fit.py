import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import superlin

T = np.linspace(0, 5, 30)


def decay(t, a, tau, c):
    return a * np.exp(-t / tau) + c


def noisy(*batch):
    return decay(T, 4, 1.5, 1) + np.random.default_rng(1).normal(0, 0.1, (*batch, T.size))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": 0.1 + T / 10},
        {"sigma": 0.1 + T / 10, "absolute_sigma": True},
        {"bounds": (0, [3.5, 9, 9])},
    ],
)
def test_agrees_with_scipy(options):
    expected = scipy.optimize.curve_fit(decay, T, noisy(), [1, 1, 1], ftol=1e-14, **options)
    popt, pcov = superlin.curve_fit(decay, T, noisy(), [1, 1, 1], **options)
    np.testing.assert_allclose(popt, expected[0], rtol=1e-6)
    np.testing.assert_allclose(pcov, expected[1], rtol=1e-4)


@pytest.mark.parametrize("loss", ["huber", "cauchy", "soft_l1", "arctan"])
def test_robust_losses_agree_with_scipy(loss):
    y = noisy()
    y[7] += 30
    options = {"loss": loss, "f_scale": 0.2}
    expected = scipy.optimize.curve_fit(
        decay, T, y, p0=[4, 1.5, 1], method="trf", ftol=1e-14, **options
    )[0]
    np.testing.assert_allclose(
        superlin.curve_fit(decay, T, y, [4, 1.5, 1], **options).popt, expected, 1e-5
    )


def test_results_take_the_shape_of_the_batch():
    y = noisy(2, 3)
    y[1, 2] = np.nan
    with pytest.warns(RuntimeWarning, match="30 NaN"):
        result = superlin.curve_fit("a*exp(-x/tau) + c", T, y, {"tau": 1, "a": 2, "c": 0})
    assert result.pcov.shape == (2, 3, 3, 3)
    assert result.status[1].tolist() == ["converged", "converged", "too_few_points"]
    np.testing.assert_allclose(
        result.popt[0, 1], scipy.optimize.curve_fit(decay, T, y[0, 1])[0], 1e-5
    )
    assert "tau = 1." in repr(result)


def test_an_image_stack():
    def spot(grid, a, u0, v0):
        u, v = grid
        return a * np.exp(-((u - u0) ** 2 + (v - v0) ** 2) / 2)

    grid = tuple(np.meshgrid(np.arange(5), np.arange(6)))
    truth = [[100, 2.2, 2.9], [50, 1.7, 2.1]]
    images = np.stack([spot(grid, *row) for row in truth])
    np.testing.assert_allclose(superlin.curve_fit(spot, grid, images, [70, 2, 2]).popt, truth)


def test_other_layouts_are_converted_and_float64_is_not_copied():
    y = noisy(4)
    expected = superlin.curve_fit(decay, T, y).popt
    for same in (y.tolist(), np.asfortranarray(y), np.repeat(y, 2, axis=1)[:, ::2]):
        np.testing.assert_array_equal(superlin.curve_fit(decay, T, same).popt, expected)
    single = superlin.curve_fit(decay, np.tile(T, (4, 1)), y.astype(np.float32)).popt
    np.testing.assert_allclose(single, expected, 1e-5)
    large = noisy(20_000)
    tracemalloc.start()
    superlin.curve_fit(decay, T, large, [1, 1, 1])
    assert tracemalloc.get_traced_memory()[1] < large.nbytes / 4
    tracemalloc.stop()


@pytest.mark.parametrize("kind", [np.float32, np.uint16])
def test_narrow_numbers_are_converted_in_parts(kind):
    t = np.linspace(0, 5, 200)
    heights = np.linspace(1000, 9000, 20_000).reshape(100, 200, 1)
    y = np.round(decay(t, heights, 1.5, 50)).astype(kind)
    tracemalloc.start()
    result = superlin.curve_fit(decay, t, y, {"a": heights[..., 0], "tau": 1, "c": 0})
    assert tracemalloc.get_traced_memory()[1] < 8 * y.size / 3
    tracemalloc.stop()
    np.testing.assert_allclose(result.popt[..., :1], heights, rtol=1e-3)


def test_an_infinite_sigma_leaves_its_point_out(recwarn):
    y, sigma = noisy(), np.where(T > 4, np.inf, 0.1)
    found = superlin.curve_fit(decay, T, np.where(T > 4, 99, y), [1, 1, 1], sigma)
    expected = scipy.optimize.curve_fit(decay, T[T <= 4], y[T <= 4], ftol=1e-14)
    np.testing.assert_allclose(found.pcov, expected[1], rtol=1e-4)
    assert not recwarn


def test_full_output_and_options_that_are_refused():
    popt, _, facts, message, flag = superlin.curve_fit(decay, T, noisy(), full_output=True)
    np.testing.assert_allclose(facts["fvec"], decay(T, *popt) - noisy())
    assert flag == 1 and "converged" in message
    with pytest.raises(TypeError, match="col_deriv"):
        superlin.curve_fit(decay, T, noisy(), col_deriv=True)
    with pytest.warns(scipy.optimize.OptimizeWarning, match="max_iterations"):
        superlin.curve_fit(decay, T, noisy(), [1, 1, 1], maxfev=1)


@pytest.mark.parametrize("exponent, least", [(2.0, -2), (3.0, -2), (1.0, 0), (0.5, 0), (0.0, 0)])
def test_a_power_keeps_its_values_at_zero_and_below(exponent, least):
    x = np.linspace(least, 2, 9)
    y = 3 * (x / 2) ** exponent + np.random.default_rng(0).normal(0, 0.01, 9)
    fixed = ([-np.inf, exponent], [np.inf, exponent])
    result = superlin.curve_fit("a*(x/2)^b", x, y, [1, exponent], bounds=fixed)
    column = (x / 2) ** exponent
    assert result.success and result.popt[0] == pytest.approx(column @ y / (column @ column))


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_large_batch_on_a_grid_has_the_bits_of_a_small_one(precision):
    v, u = np.mgrid[:6, :7].reshape(2, -1).astype(float)
    formula = "a*(erf((u - m)/s) - erf((u - m - 1)/s))*exp(-(v - n)^2/s^2)/(1 + v*v/s) + b"
    clean = 900 * np.exp(-((u - 3) ** 2 + (v - 2) ** 2) / 3) + 10
    y = np.random.default_rng(0).poisson(clean, (3000, u.size)).astype(float)
    options = {"p0": [3000, 2.5, 2, 2, 10], "loss": "poisson", "precision": precision, "threads": 1}
    large = superlin.curve_fit(formula, {"u": u, "v": v}, y, **options)
    small = superlin.curve_fit(formula, {"u": u, "v": v}, y[-40:], **options)
    assert large.success.all() and large.popt[-40:].tolist() == small.popt.tolist()

"""Shared parameters, against SciPy on the stacked problem or against closed forms."""

import numpy as np
import pytest
import superlin
from scipy import optimize

T = np.linspace(0, 8, 30)


def stacked(f, x, y, own, shared):
    """The least rss, and the shared values. Those come last in f."""
    own = np.asarray(own, float)

    def residuals(p):
        rows = p[: own.size].reshape(own.shape)
        return (np.array([f(x, *row, *p[own.size :]) for row in rows]) - y).ravel()

    found = optimize.least_squares(residuals, [*own.flat, *shared], x_scale="jac", ftol=1e-14)
    return 2 * found.cost, found.x[own.size :]


def decay(t, a, tau, c):
    return a * np.exp(-t / tau) + c


def decays(count, seed=0):
    rng = np.random.default_rng(seed)
    own = rng.uniform([2, 1], [6, 3], (count, 2))
    return own, rng.normal(decay(T, *own.T[..., None], 1), 0.03)


@pytest.mark.parametrize("seed", range(8))
def test_components_keep_their_shared_widths_with_no_start(seed, device):
    def peaks(x, a, m, b, n, v, w):
        return a * np.exp(-(((x - m) / v) ** 2)) + b * np.exp(-(((x - n) / w) ** 2))

    rng, x = np.random.default_rng(seed), np.linspace(0, 2e-6, 70)
    own = rng.uniform([1, 3e-7, 1, 3e-7], [5, 17e-7, 5, 17e-7], (5, 4))
    y = rng.normal(peaks(x, *own.T[..., None], 8e-8, 2e-7), 0.02)
    result = superlin.curve_fit(peaks, x, y, shared=["v", "w"], device=device)
    assert result.success.all()
    assert result.global_fit.rss <= stacked(peaks, x, y, own, [8e-8, 2e-7])[0] * (1 + 1e-6)


def test_a_blank_curve_does_not_stop_the_others():
    own, y = decays(5)
    y[2] = np.random.default_rng(1).normal(1, 0.03, T.size)
    result = superlin.curve_fit(decay, T, y, shared="c")
    assert np.delete(result.success, 2).all()
    others = stacked(decay, T, np.delete(y, 2, 0), np.delete(own, 2, 0), [1])[1]
    assert result.popt[0, 2] == pytest.approx(others[0], abs=3 * result.perr[0, 2])


def test_a_constraint_on_shared_parameters_alone_holds_for_all():
    own, y = decays(4)
    own[:, 1] = 2
    result = superlin.curve_fit(
        decay, T, y, [3, 2, 1], shared=["tau", "c"], constraints=["tau == 2*c"]
    )
    rss, (c,) = stacked(lambda t, a, c: decay(t, a, 2 * c, c), T, y, own[:, :1], [1])
    np.testing.assert_allclose(result.popt[:, 1:], [[2 * c, c]] * 4, 1e-6)
    assert result.global_fit == pytest.approx((rss, y.size - 5))
    assert result.perr[0, 1] == pytest.approx(2 * result.perr[0, 2])


def test_a_shared_breakpoint_may_end_on_a_point():
    x = np.arange(11.0)
    y = np.array([level + slope * np.abs(x - 5) for level, slope in [(1, 2), (3, 1), (0, 4)]])
    y[:, 5] -= 0.5
    y[0, 0] += 0.1
    result = superlin.curve_fit("a + b*abs(x - c)", x, y, [1, 1, 4.3], shared=["c", "a"])
    rss, _ = stacked(lambda x, b, a: a + b * np.abs(x - 5), x, y, [[1]] * 3, [1])
    assert result.success.all() and result.kink.all()
    assert result.popt[:, 2] == pytest.approx(5, abs=1e-5)
    assert result.global_fit.rss == pytest.approx(rss, rel=1e-5)


def test_sampled_starts_find_what_the_given_one_does_not():
    phases = np.array([[0.3], [1.1], [2.0]])
    y = np.sin(4.2 * T + phases)
    box = [0.5, 0.1, -3], [2, 6, 3]
    result = superlin.curve_fit("a*sin(w*x + p)", T, y, [1, 1, 0], shared="w", starts=60, box=box)
    assert np.abs(result.popt[:, 1]) == pytest.approx(4.2)


def test_a_large_batch_gives_the_same_bits_on_any_number_of_threads():
    _, y = decays(5000)
    one, two = (superlin.curve_fit(decay, T, y, [3, 2, 0], shared="c", threads=k) for k in (1, 2))
    np.testing.assert_array_equal(one.popt, two.popt)
    assert one.popt[0, 2] == pytest.approx(1, abs=4 * one.perr[0, 2])


def test_a_shared_profile_ends_at_its_constraint():
    _, y = decays(3)
    free = superlin.curve_fit(decay, T, y, [3, 2, 1], shared="c")
    limit = free.popt[0, 2] + free.perr[0, 2]
    options = {"shared": "c", "constraints": [f"c <= {limit}"], "intervals": "profile"}
    result = superlin.curve_fit(decay, T, y, [3, 2, 1], **options)
    assert result.intervals[0, 2, 1] == pytest.approx(limit, abs=1e-7)
    assert list(result.interval_at_bound[0, 2]) == [False, True]


def test_many_starts_move_the_curves_together():
    # Two points a curve fit any frequency, so the curves show nothing when fitted apart.
    def wave(t, a, w):
        return a * np.sin(w * t)

    rng = np.random.default_rng(3)
    t, sizes = rng.uniform(0, 6, (12, 2)), rng.uniform(1, 2, (12, 1))
    y = rng.normal(wave(t, sizes, 7.3), 0.01)
    options = {"shared": "w", "starts": 200, "bounds": ([0, 0.1], [5, 20])}
    found = superlin.curve_fit(wave, t, y, **options)
    peer = optimize.least_squares(
        lambda p: (wave(t, p[:-1, None], p[-1]) - y).ravel(), [*sizes.flat, 7.3], ftol=1e-14
    )
    assert found.global_fit.rss == pytest.approx(2 * peer.cost, rel=1e-6)
    assert 2 <= found.hits[0] < 100 and np.all(found.hits == found.hits[0])
    assert np.array_equal(superlin.curve_fit(wave, t, y, threads=3, **options).hits, found.hits)

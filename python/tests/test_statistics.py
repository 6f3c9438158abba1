import pickle

import lmfit
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
import superlin

T = np.linspace(0, 6, 25)


def decay(t, a, tau, c):
    return a * np.exp(-t / tau) + c


def slopes(t, a, tau, c):
    return np.stack([np.exp(-t / tau), a * t / tau**2 * np.exp(-t / tau), np.ones_like(t)], -1)


def opaque(t, a, tau, c):
    return decay(t, *np.frombuffer(np.array([a, tau, c], float).tobytes()))


def noisy(shape=(), spread=0.2, seed=0):
    return decay(T, 5, 2, 1) + np.random.default_rng(seed).normal(0, spread, (*shape, T.size))


def test_profiles_and_goodness_agree_with_lmfit():
    y = noisy()
    ours = superlin.curve_fit(decay, T, y, [4, 1, 0], intervals="profile", statistics=True)
    theirs = lmfit.Model(decay).fit(y, t=T, a=4, tau=1, c=0.5)
    ends = theirs.conf_interval(sigmas=[0.95])
    wanted = [[ends[name][0][1], ends[name][2][1]] for name in ours.names]
    assert ours.intervals == pytest.approx(np.array(wanted), rel=2e-4)
    assert [ours.aic, ours.bic, ours.reduced_chi2, ours.r_squared] == pytest.approx(
        [theirs.aic, theirs.bic, theirs.redchi, theirs.rsquared]
    )
    assert ours.correlation[1, 2] == pytest.approx(theirs.params["tau"].correl["c"], abs=1e-4)


def test_an_interval_says_where_it_is_open_or_meets_a_bound():
    t = np.linspace(0, 1, 8)
    y = 3 * t / (20 + t) + np.random.default_rng(3).normal(0, 0.004, 8)
    result = superlin.curve_fit(
        "v*x/(k + x)", t, y, [1, 5], bounds=([0, 0], [np.inf, 1e3]), intervals="profile"
    )
    assert result.intervals[1, 1] == 1e3 and result.interval_at_bound[1].tolist() == [False, True]
    free = superlin.curve_fit("v*x/(k + x)", t, y, [1, 5], bounds=(0, np.inf), intervals="profile")
    assert (free.intervals[:, 1] == np.inf).all() and not free.interval_at_bound.any()


@pytest.mark.parametrize(
    "half", ["tau*log(2)", lambda tau: tau * np.log(2), lambda p, q, r: q * np.log(2)]
)
def test_a_derived_quantity_has_the_propagated_error(half):
    result = superlin.curve_fit(decay, T, noisy((2, 3)), [4, 1, 0], derive={"half": half})
    assert result.derived["half"] == pytest.approx(result.popt[..., 1] * np.log(2))
    assert result.derived_errors["half"] == pytest.approx(result.perr[..., 1] * np.log(2))
    assert "half_error" in result.to_pandas()


@pytest.mark.filterwarnings("ignore::superlin.TraceWarning")
@pytest.mark.parametrize("f", [decay, opaque, "a*exp(-x/tau) + c"])
def test_bands_are_the_delta_methods(f):
    y, at, sigma = noisy((2,)), np.array([0.1, 2.3, 9]), 0.1 + T / 30
    band = superlin.curve_fit(f, T, y, [4, 1, 0], sigma).band(at)
    popt, pcov = scipy.optimize.curve_fit(decay, T, y[1], [4, 1, 0], sigma)
    variance = np.einsum("pi,ij,pj->p", slopes(at, *popt), pcov, slopes(at, *popt))
    scatter = np.sum(((decay(T, *popt) - y[1]) / sigma) ** 2) / 22 * sigma[[0, 9, -1]] ** 2
    reach = scipy.stats.t.ppf(0.975, 22)
    assert band.confidence_high[1] == pytest.approx(decay(at, *popt) + reach * variance**0.5, 1e-5)
    assert band.fit[1] - band.prediction_low[1] == pytest.approx(
        reach * (variance + scatter) ** 0.5, 1e-4
    )


def test_a_result_is_stored_with_or_without_its_function():
    named, nameless = (
        pickle.loads(pickle.dumps(superlin.curve_fit(f, T, noisy(), [4, 1, 0])))
        for f in (decay, lambda *given: decay(*given))
    )
    assert named.band(1.0).fit == pytest.approx(decay(1, *nameless.popt))
    with pytest.raises(ValueError, match="without its function"):
        nameless.band(T)


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
@pytest.mark.parametrize("least", [-np.inf, 1.0])
def test_sharing_is_one_large_fit(loss, least):
    y = noisy((5,))
    y[3] = np.nan
    with pytest.warns(RuntimeWarning, match="dropped"):
        result = superlin.curve_fit(
            decay, T, y, [4, 1, 2], bounds=([0, 0, least], np.inf), shared=["tau"], loss=loss
        )
    kept = [0, 1, 2, 4]
    assert result.status[3] == "too_few_points" and result.success[kept].all()

    def residuals(p):
        return (decay(T, p[1:5, None], p[0], p[5:, None]) - y[kept]).ravel()

    whole = scipy.optimize.least_squares(
        residuals,
        np.full(9, 2.0),
        bounds=([0] * 5 + [least] * 4, np.inf),
        loss=loss,
        **dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14),
    )
    order = np.array([[1 + k, 0, 5 + k] for k in range(4)])
    assert result.popt[kept] == pytest.approx(whole.x[order], abs=1e-6)
    assert result.global_fit == pytest.approx((np.sum(whole.fun**2), 91))
    if loss == "linear":
        errors = np.diag(np.linalg.inv(whole.jac.T @ whole.jac) * 2 * whole.cost / 91) ** 0.5
        assert result.perr[kept] == pytest.approx(errors[order], rel=1e-5)


@pytest.mark.parametrize("shared", [(), ("tau",)])
@pytest.mark.parametrize("loss", ["linear", "poisson"])
def test_intervals_and_bands_cover_the_truth(loss, shared):
    random, truth = np.random.default_rng(1), np.array([200, 1.5, 20])
    runs, fits = (4000, 3) if shared else (1, 12_000)
    hits = {"wald": [], "profile": [], "confidence": [], "prediction": []}

    def draw(t):
        mean = np.broadcast_to(decay(t, *truth), (fits, t.size))
        return random.poisson(mean) if loss == "poisson" else random.normal(mean, 6)

    at = np.array([0.3, 2.0, 5.5])
    for _ in range(runs):
        y = draw(T)
        for kind in ("wald", "profile"):
            result = superlin.curve_fit(
                decay, T, y, truth * 1.1, loss=loss, shared=shared, intervals=kind
            )
            hits[kind] += [(result.intervals[..., 0] < truth) & (truth < result.intervals[..., 1])]
        band, curve, new = result.band(at), decay(at, *truth), draw(at)
        hits["confidence"] += [(band.confidence_low < curve) & (curve < band.confidence_high)]
        hits["prediction"] += [(band.prediction_low < new) & (new < band.prediction_high)]
    shares = {kind: np.concatenate(found).mean(axis=0) for kind, found in hits.items()}
    print(shares)
    assert np.array([*shares.values()]) == pytest.approx(0.95, abs=0.01), shares


@pytest.mark.parametrize("points", [20, 300])
@pytest.mark.parametrize("formula", ["a*u + b", "a*u + b*v"])
def test_a_prediction_band_takes_the_sigma_of_the_nearest_point(points, formula):
    random = np.random.default_rng(0)
    x = {name: random.uniform(0, 1, points) for name in "uv" if name in formula}
    sigma = random.uniform(1, 2, (2, points))
    found = superlin.curve_fit(formula, x, random.normal(0, sigma), [1, 1], sigma, True)
    at = {name: np.r_[values[:5], random.uniform(-0.2, 1.2, 9)] for name, values in x.items()}
    nearest = sum(abs(x[name] - at[name][:, None]) for name in x).argmin(axis=1)
    assert np.allclose(found.band(at), found.band(at, sigma=sigma[:, nearest]), 1e-13)

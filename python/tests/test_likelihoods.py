"""Families, priors, several responses and errors in x, against SciPy."""

import itertools

import numpy as np
import pytest
import superlin
from scipy import optimize, special, stats

T = np.linspace(0.1, 4, 200)


def curve(t, a, k):
    return a * np.exp(-k * t)


# The family as superlin writes it and as SciPy has it, and the truth of a, k and the rest.
FAMILIES = {
    "normal(fit, s)": (lambda m, s: stats.norm(m, s), [5, 0.7, 0.2]),
    "normal(fit, s*fit)": (lambda m, s: stats.norm(m, s * m), [5, 0.7, 0.1]),
    "lognormal(log(fit), s)": (lambda m, s: stats.lognorm(s, scale=m), [5e-9, 0.7, 0.3]),
    "student(4, fit, s)": (lambda m, s: stats.t(4, m, s), [5, 0.7, 0.2]),
    "student(df, fit, s)": (lambda m, df, s: stats.t(df, m, s), [5, 0.7, 2, 0.2]),
    "cauchy(fit, s)": (lambda m, s: stats.cauchy(m, s), [5e6, 0.7, 1e5]),
    "poisson(fit)": (lambda m: stats.poisson(m), [30, 0.7]),
    "binomial(20, fit)": (lambda m: stats.binom(20, m), [0.8, 0.7]),
    "negbinomial(fit, r)": (lambda m, r: stats.nbinom(r, r / (r + m)), [60, 0.7, 3]),
    "rician(fit, s)": (lambda m, s: stats.rice(m / s, scale=s), [10, 0.7, 1]),
    "rician(fit, 1)": (lambda m: stats.rice(m), [6, 0.7]),
    "gamma(shape, shape/fit)": (lambda m, n: stats.gamma(n, scale=m / n), [5, 0.7, 4]),
    "exponential(1/fit)": (lambda m: stats.expon(scale=m), [5, 0.7]),
    "logpdf(-(y - fit)/s - exp(-(y - fit)/s) - log(s))": (stats.gumbel_r, [5, 0.7, 0.2]),
}


def log_likelihood(family, p, y):
    frozen = FAMILIES[family][0](curve(T, *p[:2]), *p[2:])
    return (
        frozen.logpmf
        if hasattr(frozen, "logpmf") and "binom" in family or "poisson" in family
        else frozen.logpdf
    )(y).sum()


def draw(family, count):
    make, truth = FAMILIES[family]
    return make(curve(T, *truth[:2]), *truth[2:]).rvs((count, T.size), np.random.default_rng(3))


def errors_from_hessian(cost, x, steps):
    moves = np.diag(steps)
    rows = [
        [cost(x + a + b) - cost(x + a - b) - cost(x - a + b) + cost(x - a - b) for a in moves]
        for b in moves
    ]
    return np.sqrt(np.diag(np.linalg.inv(np.array(rows) / 4))) * steps


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_is_scipys_with_no_start(family):
    y = draw(family, 1)[0]
    found = superlin.curve_fit(curve, T, y, likelihood=family, trace="only")
    assert found.success
    assert found.log_likelihood == pytest.approx(log_likelihood(family, found.popt, y), rel=1e-9)
    polished = optimize.minimize(
        lambda z: -log_likelihood(family, found.popt + z * found.perr, y), 0 * found.popt
    )
    assert np.abs(polished.x).max() < 2e-3
    assert found.bic == pytest.approx(len(found.popt) * np.log(T.size) - 2 * found.log_likelihood)
    hessian = errors_from_hessian(
        lambda p: -log_likelihood(family, p, y), found.popt, found.perr / 100
    )
    # With no spread to fit, errors come from the expected information.
    assert found.perr == pytest.approx(hessian, rel=1e-3 if len(found.popt) > 2 else 0.12)


@pytest.mark.parametrize("family", FAMILIES)
def test_intervals_cover_the_truth(family):
    truth = FAMILIES[family][1]
    found = superlin.curve_fit(
        curve, T, draw(family, 3000), truth, likelihood=family, intervals="wald"
    )
    assert found.success.mean() > 0.995
    low, high = np.moveaxis(found.intervals[found.success], -1, 0)
    covered = ((low < truth) & (truth < high)).mean(axis=0)
    assert np.all((covered > 0.93) & (covered < 0.97)), covered


@pytest.mark.parametrize("signal", [1e3, 1e6])
def test_rician_noise_far_below_the_signal_is_normal(signal):
    y = np.abs(curve(T, signal, 0.7) + np.random.default_rng(0).normal(size=(T.size, 2)) @ [1, 1j])
    found = superlin.curve_fit(curve, T, y, likelihood="rician(fit, s)")
    normal = superlin.curve_fit(curve, T, y, likelihood="normal(fit, s)")
    assert found.success
    assert np.all(np.abs(found.popt - normal.popt) < 0.1 * normal.perr)
    assert found.perr == pytest.approx(normal.perr, rel=1e-3)


def test_an_impossible_value_fails_its_own_fit_and_is_named():
    y = draw("binomial(20, fit)", 3).astype(float)
    y[1, 7] = 21
    with pytest.warns(RuntimeWarning, match="fit 2 failed: column 'y' has 21 .* exceed the trials"):
        found = superlin.curve_fit(curve, T, y, [0.8, 0.7], likelihood="binomial(20, fit)")
    assert found.status.tolist() == ["converged", "non_finite", "converged"]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_a_prior_weighs_the_same_in_any_unit_of_y(unit):
    t, prior = T[::20], stats.lognorm(0.05, scale=0.5)
    y = curve(t, 5, 0.7) + np.random.default_rng(1).normal(0, 0.3, t.size)

    def cost(p):
        return t.size / 2 * np.log(np.sum((curve(t, *p) - y) ** 2)) - prior.logpdf(p[1])

    want = optimize.minimize(cost, [5, 0.6], tol=1e-10).x
    found = superlin.curve_fit(curve, t, y * unit, [4 * unit, 0.6], priors={"k": prior})
    assert found.success and found.dof == 8 and found.pcov.shape == (2, 2)
    assert found.popt / [unit, 1] == pytest.approx(want, rel=1e-5)
    assert found.perr / [unit, 1] == pytest.approx(
        errors_from_hessian(cost, want, want * 1e-4), rel=1e-3
    )


def test_a_prior_on_a_shared_parameter_counts_once():
    t = T[::20]
    y = (
        np.array([[2], [3], [np.nan], [4]])
        + 0.5 * t
        + np.random.default_rng(2).normal(0, 1, (4, 10))
    )
    found = superlin.curve_fit(
        lambda t, a, b: a + b * t, t, y, [1, 1], 1, True, shared="b", priors={"b": "normal(2, 0.1)"}
    )
    centred = t - t.mean()
    information = 3 * centred @ centred + 100
    assert found.popt[0, 1] == pytest.approx((np.nansum(y @ centred) + 200) / information)
    assert found.perr[0, 1] == pytest.approx(information**-0.5)
    assert found.global_fit.dof == 26


def test_a_shared_spread_and_a_profile():
    y = draw("normal(fit, s)", 3)
    found = superlin.curve_fit(
        curve, T, y, likelihood="normal(fit, s)", shared="s", intervals="profile"
    )
    rss = sum(superlin.curve_fit(curve, T, y).rss)
    spread = np.sqrt(rss / y.size)

    def fall(s):
        return 2 * y.size * np.log(s / spread) + rss / s**2 - y.size - stats.chi2.ppf(0.95, 1)

    assert found.popt[:, 2] == pytest.approx(spread)
    assert found.perr[:, 2] == pytest.approx(spread / np.sqrt(2 * y.size), rel=1e-4)
    ends = [optimize.brentq(fall, spread, spread * factor) for factor in (0.5, 2)]
    assert found.intervals[0, 2] == pytest.approx(ends, rel=1e-3)


@pytest.mark.parametrize(
    "f",
    [
        "A = a*exp(-k*x); B = a - a*exp(-k*x)",
        lambda t, a, k: {"B": a - curve(t, a, k), "A": curve(t, a, k)},
    ],
)
def test_each_response_has_its_own_gaps(f):
    y = np.stack([curve(T, 5, 0.7), 5 - curve(T, 5, 0.7)]) + np.random.default_rng(4).normal(
        0, 0.1, (2, T.size)
    )
    y[0, :50] = y[1, 30:90] = np.nan
    known = ~np.isnan(y)
    want, covariance = optimize.curve_fit(
        lambda _, a, k: np.stack([curve(T, a, k), a - curve(T, a, k)])[known], None, y[known]
    )
    found = superlin.curve_fit(f, T, {"A": y[0], "B": y[1]})
    assert found.popt == pytest.approx(want, rel=1e-6) and found.dof == known.sum() - 2
    assert found.pcov == pytest.approx(covariance, rel=1e-4)
    assert found.band([0, 1]).fit == pytest.approx(
        np.array([[1, np.exp(-want[1])], [0, -np.expm1(-want[1])]]) * want[0], abs=1e-5
    )


@pytest.mark.parametrize(
    "name", ["exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
)
def test_complex_functions_in_a_formula(name):
    z = getattr(np, name)((0.3 - 0.4j) * T - 0.5) / (1 + 2j * T) ** 1.5 * (1j * T) ** -2
    found = superlin.curve_fit(
        f"y = {name}((a - 0.4j)*x - 0.5)/(1 + 2j*x)^b*(1j*x)^-2", T, z, [0.28, 1.4]
    )
    assert found.popt == pytest.approx([0.3, 1.5], rel=1e-8)


def test_errors_in_x_are_those_of_a_fit_of_every_true_x():
    random, t = np.random.default_rng(5), T[::10]
    sx = np.where(np.arange(t.size) % 5 == 0, 0, 0.1)
    x, y = t + random.normal(0, sx), curve(t, 5, 0.7) + random.normal(0, 0.05, t.size)
    want = optimize.least_squares(
        lambda z: np.r_[(curve(x + sx * z[2:], *z[:2]) - y) / 0.05, z[2:]],
        np.r_[5, 0.7, 0 * t],
        xtol=1e-14,
        ftol=1e-14,
    )
    found = superlin.curve_fit(curve, x, y, sigma=0.05, absolute_sigma=True, sigma_x=sx)
    assert found.popt == pytest.approx(want.x[:2], rel=1e-6) and found.rss == pytest.approx(
        2 * want.cost
    )
    assert found.pcov == pytest.approx(np.linalg.inv(want.jac.T @ want.jac)[:2, :2], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("norm", ()),
        ("cauchy", ()),
        ("t", (5,)),
        ("logistic", ()),
        ("laplace", ()),
        ("gumbel_r", ()),
        ("skewnorm", (2,)),
        ("expon", ()),
        ("halfnorm", ()),
        ("lognorm", (0.5,)),
        ("gamma", (3,)),
        ("chi2", (4,)),
        ("weibull_min", (1.5,)),
        ("rayleigh", ()),
        ("rice", (2,)),
        ("beta", (2, 3)),
    ],
)
def test_scipys_densities_are_recorded(name, shapes):
    family = getattr(stats, name)
    x = family.rvs(*shapes, 0, 2, size=100, random_state=np.random.default_rng(6)) * (
        0.5 if name == "beta" else 1
    )
    if name == "beta":
        found = superlin.mle(lambda x, a: family.logpdf(x, a, 3), x, [2], trace="only")
        want = family.fit(x, f1=3, floc=0, fscale=1)[0]
    else:
        found = superlin.mle(
            lambda x, s: family(*shapes, scale=s).logpdf(x), x, [1.5], trace="only"
        )
        want = family.fit(x, floc=0, **{f"f{k}": value for k, value in enumerate(shapes)})[-1]
    assert found.success and found.popt[0] == pytest.approx(want, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 1e-3, 1e6])
def test_a_shape_stays_where_scipy_has_a_density(unit):
    x = np.random.default_rng(1).gamma(3, 2, 200)
    shape, _, scale = stats.gamma.fit(x, floc=0)
    found = superlin.mle(lambda x, k, s: stats.gamma.logpdf(x, k, scale=s), x * unit, [1, 1])
    assert found.success and found.popt == pytest.approx([shape, scale * unit], rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("f", "inside", "outside"),
    [
        (lambda x, a: stats.gamma.pdf(x, a), 2, -0.5),
        (lambda x, a: stats.chi2.pdf(x, a), 2, -1),
        (lambda x, a: stats.beta.pdf(x / 3, a, 2), 2, -0.5),
        (lambda x, a: stats.rice.pdf(x, a), 1, -1),
        (lambda x, a: stats.lognorm.cdf(x, a), 1, -1),
        (lambda x, a: stats.weibull_min.cdf(x, a), 1.5, -1),
        (lambda x, a: stats.norm.cdf(x, 2, a), 1, -1),
        (lambda x, a: stats.bernoulli.pmf(x, a), 0.3, 1.5),
        (lambda x, a: stats.geom.pmf(x - 1, a), 0.3, 1.5),
    ],
)
def test_a_recorded_distribution_has_scipys_ranges(f, inside, outside):
    x = np.arange(1.0, 6)
    found = superlin.curve_fit(f, x, [f(x, inside)] * 2, [[inside * 1.2], [outside]], trace="only")
    assert np.isnan(f(x, outside)).all() and list(found.status) == ["converged", "non_finite"]
    assert found.popt[0] == pytest.approx(inside)


@pytest.mark.parametrize("f", [special.xlogy, special.xlog1py])
def test_a_weighted_logarithm_has_a_slope_at_a_weight_of_zero(f):
    pole = 0 if f is special.xlogy else -1
    x, weights = np.array([[pole, 1, 2, 3.0], [0, 2, 3, 4]])
    found = superlin.curve_fit(
        lambda x, a: f(a * x[1], x[0]), [x, weights], f(2 * weights, x), [0], trace="only"
    )
    assert found.success and found.popt[0] == pytest.approx(2)


@pytest.mark.parametrize("unit", [1e-15, 1e6, 1e9, 1e12, 1e24])
def test_a_density_is_maximised_from_a_start_in_other_units(unit, device):
    x = np.random.default_rng(2).normal(5, 2, 200) * unit
    found = superlin.mle(lambda x, m, s: stats.norm.logpdf(x, m, s), x, [0, 1], device=device)
    assert found.success and found.popt == pytest.approx([x.mean(), x.std()], rel=1e-5, abs=0)
    assert found.perr == pytest.approx(x.std() / np.sqrt([200, 400]), rel=1e-4, abs=0)


NORMAL_DENSITY = "logpdf(-((y - fit)/s)^2/2 - log(s))"
DENSITY_FEATURES = {
    "far start": {"p0": [1, 1, 1]},
    "starts": {"starts": 8, "box": (0.1, 10)},
    "bound": {"bounds": (-np.inf, {"k": 0.69})},
    "equality": {"constraints": "a*k == 3500"},
    "shared": {"shared": "k"},
    "profile": {"intervals": "profile"},
    "prior": {"priors": {"k": "normal(0.6, 0.01)"}},
    "gpu": {"device": "cuda"},
}


@pytest.mark.parametrize("pair", list(itertools.combinations(DENSITY_FEATURES, 2)), ids="+".join)
def test_a_written_density_is_its_family_with_each_pair_of_features(pair, request):
    if "gpu" in pair:
        request.getfixturevalue("emulated")
    t = T[::5]
    y = np.random.default_rng(3).normal(curve(t, 5000, 0.7), 200, (3, t.size))
    near = {"p0": [4000, 0.6, 150]}
    options = near | DENSITY_FEATURES[pair[0]] | DENSITY_FEATURES[pair[1]]
    found = superlin.curve_fit(curve, t, y, likelihood=NORMAL_DENSITY, **options)
    options |= near | {"device": "cpu"}
    want = superlin.curve_fit(curve, t, y, likelihood="normal(fit, s)", **options)
    assert found.success.all() and want.success.all()
    assert found.popt == pytest.approx(want.popt, rel=1e-5)
    assert found.perr == pytest.approx(want.perr, rel=1e-3)
    if "profile" in pair:
        assert found.intervals == pytest.approx(want.intervals, rel=1e-3)


@pytest.mark.parametrize("likelihood", [NORMAL_DENSITY, "normal(fit, s)"])
def test_errors_under_an_equality_are_those_of_the_reduced_problem(likelihood, device):
    t = T[::5]
    y = np.random.default_rng(3).normal(curve(t, 5000, 0.7), 200)
    options = {"likelihood": likelihood, "constraints": "a*k == 3500", "device": device}
    found = superlin.curve_fit(curve, t, y, [4000, 0.6, 150], **options)
    a, k, s = found.popt

    def cost(p):
        return -stats.norm.logpdf(y, curve(t, 3500 / p[0], p[0]), p[1]).sum()

    k_error, s_error = errors_from_hessian(cost, np.array([k, s]), 1e-4 * np.array([k, s]))
    assert found.success
    assert found.perr == pytest.approx([k_error * a / k, k_error, s_error], rel=1e-3)


def test_a_density_that_cannot_be_recorded_has_the_hessians_errors():
    x = stats.invgauss.rvs(0.5, size=100, random_state=np.random.default_rng(7))
    with pytest.warns(superlin.TraceWarning, match="scipy.stats.invgauss.logpdf"):
        found = superlin.mle(lambda x, mu: stats.invgauss.logpdf(x, mu), x, [0.4])
    assert found.popt[0] == pytest.approx(x.mean(), rel=1e-4)
    assert found.perr[0] == pytest.approx(np.sqrt(x.mean() ** 3 / x.size), rel=1e-2)


@pytest.mark.parametrize(
    ("function", "places"),
    [
        (special.i0e, [-40, -0.3, 2, 24.9, 1e3]),
        (special.i1e, [-40, 0.3, 25.1, 1e3]),
        (special.k0, [1e-4, 0.7, 9, 300]),
        (special.k1, [1e-4, 0.7, 9, 300]),
        (special.log_ndtr, [-300, -2, 0.5, 7]),
        (special.digamma, [-1.4, 0.1, 3, 50]),
        (lambda x: special.lambertw(x).real, [-0.36, -0.1, 0.5, 2.9, 1e8]),
        (lambda x: special.gammainc(2.5, x), [0.1, 3, 12]),
        (lambda x: special.gammainc(x, 4 + x / 2), [0.2, 3, 60]),
    ],
)
def test_special_functions_and_their_derivatives(function, places):
    from superlin._tracing.objectives import record_objective

    for x in places:
        recorded = record_objective(
            function, lambda f, p, _: f(p[0]), np.empty(0), [np.array([float(x)])]
        )
        h = 1e-4 * min(abs(x), 1) / (10 if x == -0.36 else 1) * max(1, x / 100 if x > 500 else 1)
        gradient, hessian = recorded.derivatives(np.array([float(x)]), np.empty(0))
        slopes = [recorded.derivatives(np.array([x + step]), np.empty(0))[0][0] for step in (-h, h)]
        assert recorded.value(np.array([float(x)]), np.empty(0)) == pytest.approx(
            function(x), rel=1e-12, abs=0
        )
        assert gradient[0] == pytest.approx(
            (function(x + h) - function(x - h)) / (2 * h), rel=1e-5, abs=0
        )
        assert hessian[0] == pytest.approx((slopes[1] - slopes[0]) / (2 * h), rel=1e-4, abs=0)


def test_least_squares_with_fewer_residuals_than_unknowns():
    found = superlin.least_squares(lambda x: [x[0] ** 2 + x[1] ** 2 - 4], [1, 0.5], trace="only")
    assert found.success and np.hypot(*found.x) == pytest.approx(2) and found.fun.shape == (1,)


def test_least_squares_with_bounds_and_a_loss():
    def rosenbrock(x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])

    options = {"bounds": ([-np.inf, 1.5], np.inf), "loss": "soft_l1", "f_scale": 0.1}
    want = optimize.least_squares(rosenbrock, [2, 2], ftol=1e-14, **options)
    found = superlin.least_squares(rosenbrock, [2, 2], trace="only", **options)
    assert found.x == pytest.approx(want.x, rel=1e-6) and found.cost == pytest.approx(want.cost)
    assert found.active_mask.tolist() == want.active_mask.tolist()

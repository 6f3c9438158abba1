"""Errors, profiles and bands where the usual formulas fail, against closed forms and SciPy."""

import mpmath
import numpy as np
import pytest
import superlin
from scipy import optimize, stats

T = np.linspace(0.1, 4, 30)


@pytest.mark.parametrize(
    "constraint", ["p + q + r == 1", "(p + q + r)^3 == 1", "exp(p + q) == exp(1 - r)"]
)
def test_a_multinomials_errors_do_not_depend_on_how_its_equality_is_written(constraint):
    formula, counts = "y ~ logpdf(y*log(if(i == 1, p, if(i == 2, q, r))))", np.array([2.0, 3, 5])
    found = superlin.curve_fit(
        formula, {"i": [1, 2, 3]}, 10 * counts, [0.3] * 3, constraints=constraint
    )
    p = counts / 10
    assert found.pcov == pytest.approx((np.diag(p) - np.outer(p, p)) / 100, rel=2e-3)


@pytest.mark.parametrize("shared", [[], ["p", "q"]])
def test_a_curved_equality_adds_its_curvature(shared):
    """A mean direction has the variance 1 / |the sum of the vectors|, all of it from the circle."""
    angles = np.random.default_rng(0).vonmises(0.7, 3, (2, 20))
    formula = "y ~ logpdf(p*cos(y) + q*sin(y) - (p^2 + q^2)/20)"
    options = {"constraints": "p^2 + q^2 == 1", "shared": shared}
    found = superlin.curve_fit(formula, {"t": T[:20]}, angles, [0.7, 0.7], **options)
    length = abs(np.exp(1j * angles[: 2 if shared else 1]).sum())
    assert np.hypot(*found.perr[0]) == pytest.approx(length**-0.5, rel=2e-3)


@pytest.mark.parametrize("successes", [0, 20])
@pytest.mark.parametrize("bounds", [None, (0, 1)])
def test_a_proportion_at_its_end_has_the_error_of_one_count(successes, bounds):
    found = superlin.curve_fit("y ~ binomial(n, p)", {"n": [20]}, [successes], [0.5], bounds=bounds)
    assert found.perr[0] == pytest.approx(np.sqrt(0.05 * 0.95 / 20), rel=0.01)


@pytest.mark.parametrize("points", [200, 201])
def test_a_median_has_its_error_from_many_kinks(points):
    x = np.random.default_rng(0).laplace(3, 2, (100, points))
    found = superlin.curve_fit(
        "y ~ logpdf(-abs(y - m)/b - log(b))", {"t": np.arange(points)}, x, [2, 1]
    )
    assert np.nanmedian(found.perr, axis=0) == pytest.approx(2 / points**0.5, rel=0.15)
    assert np.isfinite(found.perr).mean() > 0.95 and found.success.mean() > 0.95


@pytest.mark.parametrize("shared", [[], ["k"]])
def test_responses_that_differ_in_spread_have_the_sandwichs_errors(shared):
    random, shape = np.random.default_rng(1), np.exp(-0.7 * T)
    y = {
        "A": random.normal(5 * shape, 0.02, (2, 30)),
        "B": random.normal(3 - 3 * shape, 0.4, (2, 30)),
    }
    formula = "A = a*exp(-k*t); B = b*(1 - exp(-k*t))"
    found = superlin.curve_fit(formula, {"t": T}, y, {"a": 4, "k": 1, "b": 2}, shared=shared)
    fits = 2 if shared else 1

    def residuals(p):
        shape = np.exp(-p[0] * T)
        own = p[1:].reshape(2, fits, 1)
        return np.ravel([own[0] * shape - y["A"][:fits], own[1] * (1 - shape) - y["B"][:fits]])

    want = optimize.least_squares(residuals, np.ones(1 + 2 * fits), "3-point", xtol=1e-14)
    solution = np.linalg.pinv(want.jac)
    dofs = (1 - np.einsum("ij,ji->i", want.jac, solution)).reshape(2, -1).sum(1)
    variances = np.repeat((want.fun**2).reshape(2, -1).sum(1) / dofs, fits * T.size)
    errors, order = np.sqrt(solution**2 @ variances), [1, 0, 1 + fits]
    assert found.popt[0] == pytest.approx(want.x[order], rel=1e-5)
    assert found.rss[:fits].sum() == pytest.approx(2 * want.cost)
    assert found.perr[0] == pytest.approx(errors[order], rel=1e-4)


@pytest.mark.parametrize("shared", [[], ["k"]])
@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_a_prior_with_a_robust_loss(loss, absolute, shared):
    y = np.random.default_rng(2).normal(5 * np.exp(-0.7 * T), 0.2, (2, 30))
    y[:, 4::9] += 3
    options = {
        "sigma": 0.2,
        "absolute_sigma": absolute,
        "loss": loss,
        "f_scale": 2,
        "shared": shared,
    }

    def fit(**more):
        return superlin.curve_fit("a*exp(-k*x)", T, y, [5, 0.7], **options, **more)

    def cost(p):
        u = ((p[1:, None] * np.exp(-p[0] * T) - y[: p.size - 1]) / 0.4) ** 2
        rho = 4 * (np.log1p(u) if loss == "cauchy" else np.where(u < 1, u, 2 * u**0.5 - 1)).sum()
        return (rho if absolute else u.size * np.log(rho)) + ((p[0] - 0.75) / 0.02) ** 2

    want = optimize.minimize(cost, [0.7, 5, 5][: 2 + len(shared)], tol=1e-10).x
    assert fit(priors={"k": "normal(0.75, 0.02)"}).popt[0] == pytest.approx(want[1::-1], rel=1e-4)
    wide, alone = fit(priors={"k": "normal(0.75, 1000)"}), fit()
    assert wide.popt == pytest.approx(alone.popt, rel=1e-4)
    assert wide.perr == pytest.approx(alone.perr, rel=1e-3)


@pytest.mark.parametrize(("fits", "noise"), [(40, 0.15), (150, 0.01)])
def test_a_profile_among_many_fits_that_share_a_parameter(fits, noise):
    random, dose = np.random.default_rng(3), np.array([0.1, 0.2, 0.4, 0.8])
    y = random.normal(random.uniform(8, 12, (fits, 1)) * dose / (4 + dose), noise)
    found = superlin.curve_fit("v*x/(k + x)", dose, y, [10, 4], shared="k", intervals="profile")

    def rss(log_k, fit, top):
        shape = dose / (np.exp(log_k) + dose)
        tops = np.where(np.arange(fits) == fit, top, y @ shape / (shape @ shape))
        return np.sum((y - tops[:, None] * shape) ** 2)

    least, dof = found.global_fit
    for fit in range(0, fits, 13):
        for end in found.intervals[fit, 0]:
            rise = optimize.minimize_scalar(rss, (1, 2), args=(fit, end)).fun - least
            assert np.sqrt(rise * dof / least) == pytest.approx(stats.t.ppf(0.975, dof), rel=0.01)


def exact_log_density(family, y, shape):
    y, shape, log, lgamma = mpmath.mpf(y), mpmath.mpf(shape), mpmath.log, mpmath.loggamma
    if family.startswith("student"):
        ratio = lgamma((shape + 1) / 2) - lgamma(shape / 2) - log(shape * mpmath.pi) / 2
        return ratio - (shape + 1) / 2 * log(1 + (y - 4) ** 2 / shape)
    if family.startswith("gamma"):
        return shape * log(shape / 4) - lgamma(shape) + (shape - 1) * log(y) - shape * y / 4
    ways = lgamma(y + shape) - lgamma(shape) - lgamma(y + 1)
    return ways + shape * log(shape / (shape + 4)) + y * log(4 / (shape + 4))


@pytest.mark.filterwarnings("ignore:the bounds fix")
@pytest.mark.parametrize("shape", [0.01, 3, 19.9, 41, 2e3, 1e9, 1e15])
@pytest.mark.parametrize("family", ["student(n, m, 1)", "negbinomial(m, n)", "gamma(n, n/m)"])
def test_a_density_keeps_its_digits_at_any_shape(family, shape):
    y = np.array([0.0, 3, 4, 9])
    if family.startswith("gamma"):
        y = 4 * np.exp((y - 4) / np.sqrt(shape + 9))
    fixed = {"n": shape, "m": 4}
    found = superlin.curve_fit(f"y ~ {family}", {"t": T[:4]}, y, fixed, bounds=(fixed, fixed))
    with mpmath.workdps(50):
        want = float(sum(exact_log_density(family, value, shape) for value in y))
    assert found.log_likelihood == pytest.approx(want, rel=1e-8 if "gamma" in family else 1e-11)


BANDS = {
    "rician(fit, 1)": (stats.rice, 6),
    "student(2, fit, 0.1)": (lambda m: stats.t(2, m, 0.1), 5),
    "cauchy(fit, 0.1)": (lambda m: stats.cauchy(m, 0.1), 5),
    "gamma(1.5, 1.5/fit)": (lambda m: stats.gamma(1.5, scale=m / 1.5), 5),
    "exponential(1/fit)": (lambda m: stats.expon(scale=m), 5),
    "poisson(fit)": (stats.poisson, 300),
    "binomial(10, fit)": (lambda m: stats.binom(10, m), 0.9),
    "negbinomial(fit, 2)": (lambda m: stats.nbinom(2, 2 / (2 + m)), 30),
}


@pytest.mark.parametrize("family", BANDS)
def test_a_prediction_band_has_its_familys_quantiles(family):
    (make, size), t, at = BANDS[family], np.linspace(0, 3, 3000), np.array([0.2, 1.5, 3])
    y = make(size * np.exp(-2 * t)).rvs(random_state=np.random.default_rng(4))
    band = superlin.curve_fit("a*exp(-k*x)", t, y, [size, 2], likelihood=family).band(at)
    low, high = make(band.fit / (10 if "(10," in family else 1)).interval(0.95)
    slack = band.confidence_high - band.fit + 1e-9
    assert np.all((band.prediction_low <= low + 1e-9) & (band.prediction_low >= low - slack))
    assert np.all((band.prediction_high >= high - 1e-9) & (band.prediction_high <= high + slack))


def test_errors_in_x_are_of_the_predictor_that_is_called_x():
    random, u = np.random.default_rng(5), np.tile([1.0, 2], 15)
    x, y = random.normal(T, 0.05), random.normal(5 * u * np.exp(-0.7 * T), 0.05)
    options = {"sigma": 0.05, "absolute_sigma": True, "sigma_x": 0.05}
    found = superlin.curve_fit("a*u*exp(-k*x)", {"u": u, "x": x}, y, [5, 1], **options)
    want = optimize.least_squares(
        lambda z: np.r_[z[0] * u * np.exp(-z[1] * z[2:]) - y, z[2:] - x] / 0.05, np.r_[5, 1, x]
    )
    assert found.popt == pytest.approx(want.x[:2], rel=1e-5)
    assert found.pcov == pytest.approx(np.linalg.inv(want.jac.T @ want.jac)[:2, :2], rel=1e-3)
    with pytest.raises(ValueError, match="call the one that has them x"):
        superlin.curve_fit("a*u*exp(-k*v)", {"u": u, "v": x}, y, [5, 1], **options)


@pytest.mark.parametrize(
    ("family", "equation"),
    [("normal({}, sy)", "y = {}"), ("lognormal(log({}), sy)", "log(y) = log({})")],
)
def test_errors_in_x_with_a_family_are_those_with_its_equation(family, equation):
    random, curve, sy = np.random.default_rng(6), "a*exp(-k*x) + 1", np.tile([0.02, 0.05], 15)
    x, y = random.normal(T, 0.05), random.normal(5 * np.exp(-0.7 * T) + 1, sy)
    start = {"a": 5, "k": 1}
    found = superlin.curve_fit(
        f"y ~ {family.format(curve)}", {"sy": sy, "x": x}, y, start, sigma_x=0.05
    )
    want = superlin.curve_fit(equation.format(curve), x, y, start, sy, True, sigma_x=0.05)
    assert found.success and found.popt == pytest.approx(want.popt, rel=1e-5)
    assert found.pcov == pytest.approx(want.pcov, rel=1e-4)


@pytest.mark.filterwarnings("ignore:dropped")
@pytest.mark.parametrize("absolute", [False, True])
def test_errors_in_x_with_a_prior(absolute):
    random, sx = np.random.default_rng(7), np.tile([0.02, 0.06], 15)
    x, y = random.normal(T, sx), random.normal(5 * np.exp(-0.7 * T), 0.05, (2, 30))
    y[:, 4] = np.nan
    options = {"sigma_x": sx, "priors": {"k": "normal(0.75, 0.01)"}}
    found = superlin.curve_fit("a*exp(-k*x)", x, y, [5, 0.7], 0.05, absolute, **options)

    def residuals(z, spread):
        gaps = np.nan_to_num(z[0] * np.exp(-z[1] * z[2:]) - y[1]) / 0.05
        return np.r_[gaps / spread, (z[2:] - x) / sx / spread, (z[1] - 0.75) / 0.01]

    spread = 1
    for _ in range(1 if absolute else 8):
        want = optimize.least_squares(residuals, np.r_[5, 0.7, x], args=(spread,))
        spread *= np.sqrt(np.sum(want.fun[:-1] ** 2) / 29)
    errors = np.sqrt(np.diag(np.linalg.inv(want.jac.T @ want.jac)))[:2]
    assert found.success.all() and found.popt[1] == pytest.approx(want.x[:2], rel=1e-4)
    assert found.perr[1] == pytest.approx(errors, rel=1e-3 if absolute else 0.15)

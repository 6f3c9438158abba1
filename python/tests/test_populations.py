"""Random effects, against likelihoods that are exact or integrated by SciPy."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import superlin
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

TIMES = np.arange(6.0)


def long_table(y, **columns):
    """From a row for each subject."""
    every = {"id": np.arange(len(y))[:, None], "y": y, **columns}
    return pd.DataFrame({name: np.broadcast_to(c, y.shape).ravel() for name, c in every.items()})


def hessian(cost, at, steps):
    moves = np.diag(steps)
    return np.array(
        [
            [
                cost(at + a + b) - cost(at + a - b) - cost(at - a + b) + cost(at - a - b)
                for a in moves
            ]
            for b in moves
        ]
    ) / np.outer(2 * steps, 2 * steps)


def assert_is_maximum(found, cost, errors=0.02, likelihood=0.02):
    """`cost` is minus the log-likelihood, of the population's values by name."""
    own = found.population
    assert own.status == "converged"

    def of_array(values):
        return cost(**dict(zip(own.names, values, strict=True)))

    steps = 0.05 * own.perr
    slope = [(of_array(own.popt + s) - of_array(own.popt - s)) / 2 for s in np.diag(steps)] / steps
    covariance = np.linalg.inv(hessian(of_array, own.popt, steps))
    assert slope @ covariance @ slope < 0.03**2
    assert_allclose(own.perr, np.sqrt(np.diag(covariance)), rtol=errors)
    assert found.global_fit.log_likelihood == pytest.approx(-of_array(own.popt), abs=likelihood)


def linear_cost(y, design, means, covariance, sd):
    total = design @ covariance @ design.T + sd**2 * np.eye(len(design))
    return -stats.multivariate_normal(design @ means, total).logpdf(y).sum()


def lines(subjects=40, seed=1):
    rng = np.random.default_rng(seed)
    a, b = rng.multivariate_normal([10, 2], [[4, 0.6], [0.6, 0.25]], subjects).T[..., None]
    return rng.normal(a + b * TIMES, 0.7)


def lines_cost(y):
    def cost(a, b, a_sd, b_sd, residual_sd, a_b_corr=0):
        both = a_b_corr * a_sd * b_sd
        design = np.c_[np.ones(6), TIMES]
        return linear_cost(y, design, [a, b], [[a_sd**2, both], [both, b_sd**2]], residual_sd)

    return cost


def fit_lines(y, **options):
    return superlin.fit("y = a + b*t", long_table(y, t=TIMES), by="id", random="a,b", **options)


def on_grid(log_density, mean, sd):
    """Minus the log-likelihood with one effect, by the trapezoid rule. Its axis comes first."""
    z = np.linspace(-7, 7, 1401)[:, None]
    each = log_density((mean + sd * z)[..., None]).sum(-1) + stats.norm.logpdf(z)
    return -special.logsumexp(each, axis=0, b=0.01).sum()


def test_correlated_lines_have_the_exact_likelihood_and_modes(device):
    y = lines()
    found = fit_lines(y, correlated="a,b", device=device)
    assert found.device == device
    assert_is_maximum(found, lines_cost(y), errors=0.002, likelihood=1e-6)

    v, design = found.global_fit.parameters, np.c_[np.ones(6), TIMES]
    both = v["a_b_corr"] * v["a_sd"] * v["b_sd"]
    prior = np.linalg.inv([[v["a_sd"] ** 2, both], [both, v["b_sd"] ** 2]])
    posterior = np.linalg.inv(prior + design.T @ design / v["residual_sd"] ** 2)
    modes = (y @ design / v["residual_sd"] ** 2 + prior @ [v["a"], v["b"]]) @ posterior
    assert_allclose(found.popt[:, :2], modes, rtol=1e-6)
    assert_allclose(found.perr[0, :2], np.sqrt(np.diag(posterior)), rtol=1e-6)
    shrinkage = 1 - modes[:, 1].std(ddof=1) / v["b_sd"]
    assert found.global_fit.shrinkage["b"] == pytest.approx(shrinkage, abs=1e-6)
    assert found.global_fit.aic == pytest.approx(12 - 2 * found.global_fit.log_likelihood)


@pytest.mark.parametrize(("effects", "correlated"), [(4, 3), (5, 0), (7, 4), (12, 0)])
def test_many_effects_have_the_exact_likelihood(effects, correlated):
    rng, names = np.random.default_rng(effects), [f"p{j}" for j in range(effects)]
    design = rng.normal(size=(18, effects))
    own = rng.normal(3, 1, (60, effects)) + rng.normal(0, 0.7, (60, 1))
    y = rng.normal(own @ design.T, 0.5)
    table = long_table(y, **{f"x{j}": design[:, j] for j in range(effects)})
    formula = "y = " + " + ".join(f"p{j}*x{j}" for j in range(effects))
    found = superlin.fit(formula, table, by="id", random=names, correlated=names[:correlated])

    def cost(**v):
        sds = np.array([v[f"{name}_sd"] for name in names])
        upper = np.array([[v.get(f"{a}_{b}_corr", 0) for b in names] for a in names])
        covariance = (upper + upper.T + np.eye(effects)) * np.outer(sds, sds)
        return linear_cost(y, design, [v[name] for name in names], covariance, v["residual_sd"])

    assert_is_maximum(found, cost, errors=0.005, likelihood=1e-5)


def test_sampled_nodes_give_a_likelihood_that_is_not_normal():
    # Each of the five rates has its own rows, so the integral is a product of five.
    rng = np.random.default_rng(2)
    counts = rng.poisson(np.exp(rng.normal(1, 0.8, (40, 5, 1))), (40, 5, 3))
    kinds = {f"x{j}": np.repeat(np.arange(5) == j, 3) for j in range(5)}
    formula = f"y ~ poisson(exp({' + '.join(f'p{j}*x{j}' for j in range(5))}))"
    table = long_table(counts.reshape(40, 15), **kinds)
    found = superlin.fit(formula, table, by="id", random=[f"p{j}" for j in range(5)])

    def cost(**v):
        return sum(
            on_grid(lambda p, k=counts[:, j]: k * p - np.exp(p), v[f"p{j}"], v[f"p{j}_sd"])
            for j in range(5)
        ) + np.sum(special.gammaln(counts + 1))

    assert_is_maximum(found, cost, likelihood=0.05)


DECAY = np.exp(-np.exp(np.random.default_rng(3).normal(-1, 0.6, (30, 1))) * TIMES) * 8
FAMILIES = {
    "normal(C, s)": lambda c, s: stats.norm(c, s),
    "normal(C, s*C)": lambda c, s: stats.norm(c, s * c),
    "lognormal(log(C), s)": lambda c, s: stats.lognorm(s, scale=c),
    "student(4, C, s)": lambda c, s: stats.t(4, c, s),
    "poisson(C)": lambda c, s: stats.poisson(c),
}


@pytest.mark.parametrize("limit", [None, 1.0])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_curve_under_each_likelihood_and_censoring(family, limit):
    y = FAMILIES[family](DECAY, 0.3).rvs(random_state=4)
    formula = f"C = A*exp(-exp(lk)*t); y ~ {family}" + (f", below = {limit}" if limit else "")
    found = superlin.fit(formula, long_table(y, t=TIMES), by="id", random="lk")

    def cost(A, lk, lk_sd, s=None):
        def log_density(own):
            law = FAMILIES[family](np.maximum(A * np.exp(-np.exp(own) * TIMES), 1e-100), s)
            plain = law.logpmf(y) if s is None else law.logpdf(y)
            return np.where(y <= limit, law.logcdf(limit), plain) if limit else plain

        return on_grid(log_density, lk, lk_sd)

    assert_is_maximum(found, cost)


def test_an_ode_with_doses_and_a_covariate_is_its_closed_form(device):
    rng, times = np.random.default_rng(5), np.array([0, 1, 3, 6, 7, 10.0])
    doses, weight = np.array([100, 0, 0, 50, 0, 0]), rng.uniform(50, 90, (20, 1))

    def curve(volume, lk):
        since = times[:, None] - times
        left = np.exp(-np.exp(lk)[..., None] * np.maximum(since, 0))
        return (doses * (since >= 0) * left).sum(-1) / (volume * weight)

    y = rng.normal(curve(0.3, rng.normal(-1.5, 0.4, (20, 1))), 0.1)
    y[:, doses > 0] = np.nan
    found = superlin.fit(
        "A' = -exp(lk)*A; dose A = amt; y ~ normal(A/(v*weight), s)",
        long_table(y, t=times, amt=doses, weight=weight),
        {"lk": -1, "v": 1, "s": 1},
        by="id",
        random="lk",
        device=device,
    )
    assert_is_maximum(
        found,
        lambda lk, v, s, lk_sd: on_grid(
            lambda own: stats.norm.logpdf(y, curve(v, own), s)[..., doses == 0], lk, lk_sd
        ),
    )


@pytest.mark.parametrize("seed", [2, 6])
def test_both_modes_of_a_subject_count(seed):
    rng = np.random.default_rng(seed)
    own = rng.normal(0.6, 1, (50, 1))
    y = rng.normal(own**2 + 0.03 * own * TIMES, 0.3)
    found = superlin.fit(
        "y = p^2 + 0.03*p*t", long_table(y, t=TIMES), {"p": 1}, by="id", random="p"
    )
    assert_is_maximum(
        found,
        lambda p, p_sd, residual_sd: on_grid(
            lambda own: stats.norm.logpdf(y, own**2 + 0.03 * own * TIMES, residual_sd), p, p_sd
        ),
    )


@pytest.mark.parametrize("lower", [0, -np.inf])
@pytest.mark.parametrize("law", ["normal(C, w)", "logpdf(-((y - C)/w)^2/2 - log(w))"])
def test_a_part_of_the_noise_does_not_stay_at_zero_where_it_has_no_slope(law, lower):
    y = stats.norm(DECAY, np.hypot(0.08, 0.15 * DECAY)).rvs(random_state=7)
    found = superlin.fit(
        f"C = A*exp(-exp(lk)*t); w = hypot(a, b*C); y ~ {law}",
        long_table(y, t=TIMES),
        by="id",
        random="lk",
        bounds={"a": (lower, np.inf), "b": (lower, np.inf)},
    ).global_fit
    assert found.status == "converged"
    assert_allclose(np.abs([found.parameters[name] for name in "ab"]), [0.08, 0.15], atol=0.04)


def test_a_variance_at_zero_is_zero():
    y = np.random.default_rng(8).normal(5, 1, (12, 4))
    y -= 0.8 * (y.mean(1, keepdims=True) - y.mean())
    found = superlin.fit("y = m", long_table(y), by="id", random="m").global_fit
    assert found.status == "converged" and found.parameters["m_sd"] == 0
    assert np.isnan(found.standard_errors["m_sd"])
    assert found.standard_errors["m"] == pytest.approx(y.std() / np.sqrt(y.size), rel=1e-3)


def test_subjects_with_one_point_or_none_are_counted():
    y = lines()
    y[3], y[5, 1:], y[6, :5] = np.nan, np.nan, np.nan
    with pytest.warns(RuntimeWarning, match="dropped 16"):
        found = fit_lines(y)
    total = found.global_fit
    assert (total.subjects, total.with_one_point, total.without_points) == (39, 2, 1)
    assert found.status[3] == "too_few_points" and found.success.sum() == 39
    whole = lines_cost(np.delete(y, [3, 5, 6], 0))

    def cost(**v):
        t = np.array([0, 5])
        sd = np.sqrt(v["a_sd"] ** 2 + (v["b_sd"] * t) ** 2 + v["residual_sd"] ** 2)
        return whole(**v) - stats.norm.logpdf(y[[5, 6], t], v["a"] + v["b"] * t, sd).sum()

    assert_is_maximum(found, cost)


@pytest.mark.parametrize(
    ("formula", "random", "points", "named"),
    [
        ("y = a + c + b*t", "a,c", 6, {"a", "c", "a_sd", "c_sd"}),
        ("y = a*c + b*t", "b", 6, {"a", "c"}),
        ("y = a", "a", 1, {"a_sd", "residual_sd"}),
    ],
)
def test_what_the_data_cannot_tell_apart_is_named(formula, random, points, named):
    table = long_table(lines()[:, :points], t=TIMES[:points])
    with pytest.warns(UserWarning) as caught:
        found = superlin.fit(formula, table, by="id", random=random)
    assert found.global_fit.status == "singular" and not found.success.any()
    errors = found.global_fit.standard_errors
    assert {name for name, error in errors.items() if np.isnan(error)} == named
    (note,) = [str(w.message) for w in caught if "tell apart" in str(w.message)]
    assert named <= set(re.findall(r"\w+", note))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("start", [None, {"lA": 1, "lk": -1.5, "lka": 0}])
def test_a_valley_that_levels_off_is_singular(start):
    # The curve is more peaked than any difference of two decays, so the rates meet as A grows.
    rng, t = np.random.default_rng(1), np.array([1, 2, 3, 6])
    y = rng.normal(rng.lognormal(0.7, 0.3, (12, 1)) * t**1.2 * np.exp(-0.5 * t), 0.3)
    formula = "y = exp(lA)*(exp(-exp(lk)*t) - exp(-exp(lka)*t))"
    found = superlin.fit(formula, long_table(y, t=t), start, by="id", random="lA").global_fit
    assert found.status == "singular" and np.isnan(found.standard_errors["lA"])


def test_a_population_without_many_of_its_subjects_has_not_converged():
    table = long_table(lines(), t=TIMES, w=np.arange(40.0)[:, None] - 9.5)
    with pytest.warns(UserWarning) as caught:
        found = superlin.fit("y = a + b*t + sqrt(w)", table, by="id", random="a")
    assert found.global_fit.status == "stalled" and found.global_fit.subjects == 30
    assert any("10 subjects" in str(each.message) for each in caught)


def test_the_populations_band_is_the_typical_curves_alone():
    found = superlin.curve_fit("a + b*x", TIMES, lines().round().astype(int), random=["a"])
    band = found.population.band([0.0])
    assert band.confidence_high - band.fit == pytest.approx(1.96 * found.population.perr[0], 1e-3)
    assert np.isnan(band.prediction_high) and np.isfinite(found.band([0.0]).prediction_high).all()
    assert_allclose(found.predictions().observed, lines().round())


def test_bounds_priors_and_constraints_move_the_maximum():
    y = lines()
    cost, table = lines_cost(y), long_table(y, t=TIMES)
    with_prior = superlin.fit("y = a + b*t; b ~ normal(1.5, 0.1)", table, by="id", random="a,b")
    names, start = with_prior.names, with_prior.population.popt

    def lowest(extra=lambda v: 0, **held):
        def total(values):
            v = dict(zip(names, values, strict=True)) | held
            return cost(**v) + extra(v)

        return dict(zip(names, optimize.minimize(total, start).x, strict=True)) | held

    for found, wanted in [
        (with_prior, lowest(lambda v: ((v["b"] - 1.5) / 0.1) ** 2 / 2)),
        (fit_lines(y, bounds={"a_sd": (0, 1)}), lowest(a_sd=1)),
        (fit_lines(y, fix={"b": 1.5}), lowest(b=1.5)),
        (fit_lines(y, constraints="b <= 1.5"), lowest(b=1.5)),
    ]:
        assert found.global_fit.status == "converged"
        assert dict(found.global_fit.parameters) == pytest.approx(wanted, abs=0.002)


@pytest.mark.parametrize("subjects", [6, 15])
def test_profiles_end_where_the_exact_likelihood_has_fallen(subjects):
    y = lines(subjects)
    own = fit_lines(y, correlated="a,b", intervals="profile", derive={"r": "a/b"}).population
    cost, best = lines_cost(y), dict(zip(own.names, own.popt, strict=True))
    for name, ends in zip(own.names, own.intervals, strict=True):
        others = [other for other in own.names if other != name]
        for end in ends:
            lowest = optimize.minimize(
                lambda v, held={name: end}, free=others: cost(  # noqa: B006
                    **held, **dict(zip(free, v, strict=True))
                ),
                [best[other] for other in others],
                bounds=[(-0.999, 0.999) if "corr" in other else (0.01, None) for other in others],
            )
            rise = 2 * (lowest.fun - cost(**best))
            assert rise == pytest.approx(3.841, abs=0.06) or (abs(end) in (0, 1) and rise < 3.841)
    slope = np.array([1 / best["b"], -best["a"] / best["b"] ** 2])
    assert own.derived["r"] == pytest.approx(best["a"] / best["b"])
    assert own.derived_errors["r"] == pytest.approx(np.sqrt(slope @ own.pcov[:2, :2] @ slope))


def test_the_bootstrap_draws_subjects():
    y = lines(80)
    own = fit_lines(y, correlated="a,b", intervals="bootstrap", draws=400).population
    # With the same times for all, the population's line is the mean of the subjects' own.
    slopes, intercepts = np.polyfit(TIMES, y.T, 1)
    wanted = 2 * 1.96 * np.array([intercepts.std(), slopes.std()]) / np.sqrt(80)
    assert_allclose(np.diff(own.intervals[:2]).ravel(), wanted, rtol=0.12)


def test_starts_find_the_frequency():
    rng, t = np.random.default_rng(9), np.sort(np.random.default_rng(0).uniform(0, 10, 25))
    y = rng.normal(rng.normal(2, 0.3, (12, 1)) * np.sin(4.2 * t), 0.2)
    found = superlin.fit(
        "y = A*sin(w*t)",
        long_table(y, t=t),
        {"A": 1, "w": 1},
        by="id",
        random="A",
        starts=30,
        bounds={"w": (0.5, 6), "A": (0, 5)},
    )
    assert found.global_fit.parameters["w"] == pytest.approx(4.2, abs=0.01)


def test_predictions_are_in_the_tables_order_and_whiten_its_rows():
    y = lines()
    table = long_table(y, t=TIMES).sort_values(["t", "id"])
    found = superlin.fit("y = a + b*t", table, by="id", random="a,b")
    rows, v = found.predictions(), found.global_fit.parameters
    own = found.popt[table["id"], 0] + found.popt[table["id"], 1] * table["t"]
    assert_allclose(rows.observed, table["y"])
    assert_allclose(rows.population, v["a"] + v["b"] * table["t"])
    assert_allclose(rows.individual, own)
    assert_allclose(rows.individual_residual, (table["y"] - own) / v["residual_sd"])
    total = v["a_sd"] ** 2 + v["b_sd"] ** 2 * np.outer(TIMES, TIMES)
    root = np.linalg.cholesky(total + v["residual_sd"] ** 2 * np.eye(6))
    whitened = np.linalg.solve(root, (y - v["a"] - v["b"] * TIMES).T)
    assert_allclose(rows.population_residual, whitened.ravel(), atol=1e-6)


def test_arrays_a_file_and_any_threads_give_one_answer(tmp_path):
    y = lines(600)
    long_table(y, t=TIMES).to_csv(tmp_path / "rows.csv", index=False)
    found = fit_lines(y, threads=1)
    others = [
        superlin.curve_fit("a + b*x", TIMES, y, random=["a", "b"], threads=3),
        superlin.fit("y = a + b*t", tmp_path / "rows.csv", by="id", random="a,b"),
        pickle.loads(pickle.dumps(found)),
    ]
    for other in others:
        assert_allclose(other.popt, found.popt, rtol=1e-12)
        assert other.global_fit.parameters == pytest.approx(found.global_fit.parameters, rel=1e-12)


def test_a_population_is_chosen_by_its_marginal_likelihood_and_drawn():
    y, table = lines(), long_table(lines(), t=TIMES)
    fits = [superlin.fit("y = a + b*t", table, by="id", random=names) for names in ("a,b", "a")]
    choice = superlin.choose(*fits)
    wanted = [
        own.global_fit.aic + 2 * k * (k + 1) / (y.size - k - 1)
        for own, k in zip(fits, (5, 4), strict=True)
    ]
    assert_allclose(choice.aicc, wanted)
    assert choice.best == 0 and len(fits[0].plot().axes) == len(y) and fits[0].plot(3).axes


def test_the_report_has_the_checks_and_keeps_text_as_text(tmp_path):
    table = long_table(lines(), t=TIMES, **{"<b>age": np.arange(40.0)[:, None]})
    superlin.fit("y = a + b*t", table, by="id", random="a,b").report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "predictive check" in page and "&#60;b&#62;age" in page and "<b>age" not in page


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y = a + b*t", {"random": "c"}, "'c'"),
        ("y = a + b*t", {"random": "a", "correlated": "a,b"}, "'b'"),
        ("y = a + b*t", {"random": "a", "shared": "a"}, "both random and shared"),
        ("y = a + b*t", {"random": "a", "loss": "huber"}, "no likelihood"),
        ("y = a + b*t", {"random": "a", "intervals": "posterior"}, "posterior"),
        ("y = a + b*t", {"random": "a", "by": ()}, "two subjects"),
        ("y = a + b*t; a ~ normal(m, w)", {"shared": "m,w"}, "--random"),
        (
            "y = " + " + ".join(f"p{j}*t^{j}" for j in range(13)),
            {"random": [f"p{j}" for j in range(13)]},
            "12",
        ),
    ],
)
def test_mistakes_are_named(formula, options, message):
    with pytest.raises(ValueError, match=message):
        superlin.fit(formula, long_table(lines(), t=TIMES), **{"by": "id"} | options)


@pytest.mark.parametrize("random_one", ["first", "second"])
def test_with_no_start_the_rate_that_varies_is_found(random_one):
    """The two rates give the same curve in either order, and only the fast one varies."""
    rng, t = np.random.default_rng(1), np.array([0.25, 0.5, 1, 2, 4, 7, 12, 24])
    fast = np.exp(rng.normal(0.5, 0.6, (20, 1)))
    y = rng.normal(10 * fast * 0.1 / (fast - 0.1) * (np.exp(-0.1 * t) - np.exp(-fast * t)), 0.02)
    table = {"id": np.repeat(np.arange(20), t.size), "t": np.tile(t, 20), "y": y.ravel()}
    formula = "p = exp(first); q = exp(second); y = a*p*q/(p - q)*(exp(-q*t) - exp(-p*t))"
    found = superlin.fit(formula, table, by="id", random=random_one).population
    assert found.popt[found.names.index(random_one)] == pytest.approx(np.log(fast).mean(), abs=0.05)

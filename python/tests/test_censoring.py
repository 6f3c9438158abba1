"""Responses at or past a limit, against SciPy's tails."""

import numpy as np
import pytest
import superlin
from scipy import stats
from test_likelihoods import FAMILIES, T, curve, draw, errors_from_hessian


@pytest.mark.parametrize("family", [name for name in FAMILIES if "logpdf" not in name])
def test_each_family_counts_both_tails(family):
    y, (make, truth) = draw(family, 1)[0], FAMILIES[family]
    low, high = np.quantile(y, [0.25, 0.9], method="nearest")

    def cost(p):
        law = make(curve(T, *p[:2]), *p[2:])
        is_counted = hasattr(law.dist, "pmf")
        inside = law.logpmf(y) if is_counted else law.logpdf(y)
        with np.errstate(divide="ignore"):
            below, above = law.logcdf(low), law.logsf(high - is_counted)
        return -np.select([y <= low, y >= high], [below, above], inside).sum()

    found = superlin.curve_fit(
        f"fit = a*exp(-k*t); y ~ {family}, below = {low:.17g}, above = {high:.17g}",
        {"t": T},
        y,
        statistics=True,
    )
    assert found.success and len(found.popt) == len(truth)
    assert found.log_likelihood == pytest.approx(-cost(found.popt), abs=1e-6)
    for step in np.diag(0.01 * found.perr):
        assert abs(cost(found.popt + step) - cost(found.popt - step)) < 1e-4
    wanted = errors_from_hessian(cost, found.popt, 0.01 * found.perr)
    np.testing.assert_allclose(found.perr, wanted, rtol=0.02)


def test_each_row_may_have_its_own_limit(device):
    rng = np.random.default_rng(1)
    lives, ends = rng.exponential(5, 100), rng.uniform(2, 10, 100)
    table = {"life": np.minimum(lives, ends), "end": ends}
    found = superlin.fit("life ~ exponential(rate), above = end", table, device=device)
    deaths = np.sum(lives < ends)
    assert found.popt[0] == pytest.approx(deaths / table["life"].sum())
    assert found.perr[0] == pytest.approx(found.popt[0] / np.sqrt(deaths), rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"intervals": "profile"}, {"intervals": "bootstrap"}])
def test_a_row_with_an_empty_limit_has_none(device, options):
    rng = np.random.default_rng(1)
    lives, ends = rng.exponential(5, 100), rng.uniform(2, 10, 100)
    table = {"life": np.minimum(lives, ends), "end": np.where(lives < ends, np.nan, ends)}
    options = options if device == "cpu" else {}
    found = superlin.fit("life ~ exponential(rate), above = end", table, device=device, **options)
    assert found.dof == 99
    assert found.popt[0] == pytest.approx(np.sum(lives < ends) / table["life"].sum())


def test_an_empty_cell_still_drops_its_row_where_the_model_reads_that_column():
    table = {"y": [1.0, 2, 4, 3, 9], "floor": [0, 0, 0, 3, np.nan]}
    with pytest.warns(RuntimeWarning, match="dropped 1"):
        assert superlin.fit("y ~ normal(m + floor, 1), below = floor", table).dof == 3


def test_a_limit_far_in_the_tail_keeps_its_digits():
    table = {"y": [0, 0, 100.0, 101, 99]}
    found = superlin.fit("y ~ normal(m, 1), below = 0", table, statistics=True)
    (m,) = found.popt
    wanted = 2 * stats.norm.logcdf(-m) + stats.norm.logpdf(table["y"][2:], m).sum()
    assert found.success and found.log_likelihood == pytest.approx(wanted, rel=1e-10)

"""Parameters that are shared within groups, against SciPy on the whole problem."""

import numpy as np
import pandas as pd
import pytest
import superlin
from numpy.testing import assert_allclose
from scipy import optimize, stats

FORMULA = "y = c + a*exp(-t/tau)"
NAMES = ["c", "a", "tau"]


def wells(seed=0):
    """Three compounds on each of four plates, which were made on two days."""
    rng = np.random.default_rng(seed)
    plate, compound, t = (
        each.ravel() for each in np.meshgrid(range(4), range(3), range(9), indexing="ij")
    )
    mean = 3 + plate // 2 + rng.uniform(20, 21, 4)[plate] * np.exp(-t / (2 + compound / 4))
    columns = {"plate": [f"P{k}" for k in plate], "compound": compound, "day": plate // 2, "t": t}
    return pd.DataFrame(columns | {"well": 3 * plate + compound, "y": rng.poisson(mean), "all": 0})


class Whole:
    """One vector of every distinct value."""

    def __init__(self, table, shared):
        within = dict.fromkeys(NAMES, "well")
        within |= {name: column or "all" for name, _, column in (s.partition(":") for s in shared)}
        self.table, self.places, self.start = table, [], []
        for name, start in zip(NAMES, [3, 20, 2], strict=True):
            groups = pd.factorize(table[within[name]])[0]
            self.places.append(len(self.start) + groups)
            self.start += [start] * (groups.max() + 1)
        self.by_well = np.transpose(self.places)[::9]

    def curve(self, values):
        c, a, tau = values[self.places]
        return c + a * np.exp(-self.table["t"].to_numpy() / tau)

    def least_squares(self, further=lambda values: [], **options):
        return optimize.least_squares(
            lambda values: np.r_[self.curve(values) - self.table["y"], further(values)],
            self.start,
            ftol=1e-14,
            xtol=1e-14,
            **options,
        )


LAYOUTS = {
    "one column": ["c:plate"],
    "nested": ["c:day", "a:plate", "tau"],
    "nested, with a value of each well's own": ["c:day", "tau:plate"],
    "crossed": ["c:plate", "tau:compound"],
    "crossed, with none": ["c:day", "a:plate", "tau:compound"],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_estimates_and_errors_are_those_of_the_whole_problem(layout, device):
    table, shared = wells(), LAYOUTS[layout]
    whole = Whole(table, shared)
    best, dof = whole.least_squares(), len(table) - len(whole.start)
    covariance = np.linalg.inv(best.jac.T @ best.jac) * 2 * best.cost / dof
    found = superlin.fit(FORMULA, table, by="well", shared=shared, device=device)
    assert found.success.all() and found.global_fit.dof == dof
    assert_allclose(found.popt, best.x[whole.by_well], rtol=1e-4)
    wanted = covariance[whole.by_well[:, :, None], whole.by_well[:, None]]
    assert_allclose(found.pcov, wanted, rtol=2e-3, atol=1e-5)


def test_the_global_values_are_by_label_in_any_order_of_rows():
    table, shared = wells(), LAYOUTS["nested"]
    best = Whole(table, shared).least_squares().x
    found = superlin.fit(FORMULA, table.sample(frac=1, random_state=1), by="well", shared=shared)
    values = found.global_fit.parameters
    assert values["a"] == pytest.approx({f"P{k}": best[2 + k] for k in range(4)}, rel=1e-5)
    assert values["tau"] == pytest.approx(best[-1], rel=1e-5)


@pytest.mark.parametrize("layout", ["nested", "crossed"])
def test_a_robust_loss_bounds_and_a_likelihood(layout):
    table, shared = wells(), LAYOUTS[layout]
    whole = Whole(table, shared)

    def found(formula=FORMULA, **options):
        return superlin.fit(formula, table, by="well", shared=shared, **options).popt

    robust = whole.least_squares(loss="soft_l1", f_scale=2).x
    assert_allclose(found(loss="soft_l1", f_scale=2), robust[whole.by_well], rtol=1e-3)
    upper = np.where(np.array(whole.start) == 3, 3.2, np.inf)
    bounded = whole.least_squares(bounds=(-np.inf, upper)).x
    assert_allclose(found(bounds={"c": (-np.inf, 3.2)}), bounded[whole.by_well], rtol=1e-3)
    counted = optimize.minimize(
        lambda values: -stats.poisson.logpmf(table["y"], whole.curve(values)).sum(), whole.start
    ).x
    assert_allclose(found("y ~ poisson(c + a*exp(-t/tau))"), counted[whole.by_well], rtol=1e-3)


def test_groups_are_compared_drawn_and_reported(tmp_path):
    fits = [
        superlin.fit(FORMULA, wells(), by="well", shared=LAYOUTS[k]) for k in ("nested", "crossed")
    ]
    sizes = [len(Whole(wells(), LAYOUTS[k]).start) + 1 for k in ("nested", "crossed")]
    wanted = [
        108 * np.log(own.global_fit.rss) + 2 * k * 108 / (107 - k)
        for own, k in zip(fits, sizes, strict=True)
    ]
    assert np.diff(superlin.choose(*fits).aicc) == pytest.approx(np.diff(wanted))
    assert len(fits[0].plot().axes) == 12 and fits[0].outliers().shape == (12, 9)
    fits[0].report(tmp_path / "r.html")
    assert "a (plate " in (tmp_path / "r.html").read_text()


def test_a_prior_counts_once_for_each_group():
    table = wells()
    whole = Whole(table, ["c:plate"])
    best = whole.least_squares(lambda values: (values[:4] - 2) / 0.3).x
    found = superlin.fit(
        f"{FORMULA}; c ~ normal(2, 0.3)",
        table,
        by="well",
        shared="c:plate",
        sigma=1,
        absolute_sigma=True,
    )
    assert_allclose(found.popt, best[whole.by_well], rtol=1e-4)


def test_a_profile_ends_where_the_whole_rss_has_risen():
    table, shared = wells(), LAYOUTS["crossed"]
    whole = Whole(table, shared)
    options = {"sigma": 1, "absolute_sigma": True, "intervals": "profile"}
    found = superlin.fit(FORMULA, table, by="well", shared=shared, **options)
    for place, ends in zip(whole.by_well[4], found.intervals[4], strict=True):
        for end in ends:
            held = whole.least_squares(lambda v, at=place, end=end: [1e4 * (v[at] - end)])
            assert 2 * held.cost - found.global_fit.rss == pytest.approx(3.841, abs=0.02)


def test_a_quantity_of_one_groups_values_has_its_profile():
    options = {"by": "well", "intervals": "profile"}
    found = superlin.fit(
        FORMULA, wells(), shared="a:plate,tau", derive={"area": "a*tau"}, **options
    )
    direct = superlin.fit(
        "y = c + area/tau*exp(-t/tau)", wells(), shared="area:plate,tau", **options
    )
    assert_allclose(found.derived_intervals["area"], direct.intervals[:, 1], rtol=1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_noisy_groups_need_no_start(seed):
    rng, dose = np.random.default_rng(seed), np.logspace(-10, -5.5, 9)
    half, bottom = np.array([[1e-8], [3e-7], [2e-6]]), rng.uniform(0.2, 0.8, (12, 3, 1))
    y = rng.normal(bottom + (1 - bottom) / (1 + (dose / half) ** 0.7), 0.15)
    options = {
        "shared": ["top:plate", "IC50:drug", "h:drug"],
        "covariates": {"plate": np.arange(12)[:, None], "drug": np.arange(3)},
    }
    found, started = (
        superlin.curve_fit("bottom + (top - bottom)/(1 + (x/IC50)^h)", dose, y, start, **options)
        for start in (None, {"bottom": 0.5, "top": 1, "IC50": 1e-7, "h": 0.7})
    )
    assert found.global_fit.rss <= started.global_fit.rss * (1 + 1e-6)


@pytest.mark.filterwarnings("ignore")
def test_an_empty_plate_harms_no_other():
    table = wells()
    others = table[table["plate"] != "P1"]
    table["y"] = table["y"].where(table["plate"] != "P1")
    found, wanted = (
        superlin.fit(FORMULA, rows, by="well", shared="c:plate,tau") for rows in (table, others)
    )
    assert set(found.status[3:6]) == {"too_few_points"}
    assert_allclose(found.popt[found.success], wanted.popt, rtol=1e-6)
    assert_allclose(found.perr[found.success], wanted.perr, rtol=1e-5)


@pytest.mark.parametrize(
    ("shared", "message"), [("c:t", "several values of t"), ("c:tray", "tray"), ("d:day", "'d'")]
)
def test_mistakes_are_named(shared, message):
    with pytest.raises(ValueError, match=message):
        superlin.fit(FORMULA, wells(), by="well", shared=shared)

"""The audit of pairs: every two features of a fit together. SUPERLIN_AUDIT_SEEDS asks for more.

test_coverage.py has its simulations of each kind of interval.
"""

import itertools
import os

import numpy as np
import pytest
import superlin
from likelihood_pairs import FAMILIES, FEATURES, Likelihood
from pairs import LOSSES, OTHERS, Problem
from scipy import stats

SEEDS = range(int(os.environ.get("SUPERLIN_AUDIT_SEEDS", "1")))
PAIRS = [
    pair
    for pair in itertools.combinations([*LOSSES, *OTHERS], 2)
    if not set(pair) <= set(LOSSES) and set(pair) != {"equality", "inequality"}
]


def audit(features, seed):
    problem = Problem(features, seed)
    arguments, options = problem.arguments()
    result = superlin.curve_fit(*arguments, **options, intervals="profile")
    assert list(result.status) == ["converged"] * 3
    found = problem.from_user(result.popt)
    errors = np.c_[result.perr[:, [0, 1, 3]], result.derived_errors["middle"]]
    for group in problem.groups():
        rows = found[group]
        cost = (problem.residuals(rows, group) ** 2).sum()
        wanted, rise = problem.errors(rows, group)
        assert cost - problem.least_cost(rows, group) < 1e-3 * rise
        # A hinge has a local minimum between each two points.
        slack = 0.5 if "kink" in features else 1e-3
        assert cost - problem.least_cost(problem.truth[group], group) < slack * rise
        # On a kink, differences average two Jacobians.
        np.testing.assert_allclose(errors[group], wanted, 0.1 if result.kink[group].any() else 3e-3)
        for side, end in enumerate(result.intervals[group[0], 1]):
            rows = found[group]
            rows[:, 1] = end
            hinges = np.eye(problem.n)[5:] * [[-0.2], [0.2]] if "kink" in features else []
            starts = [rows, *(rows + move for move in hinges)]
            height = (min(problem.least_cost(at, group, held=1) for at in starts) - cost) / rise
            if result.interval_at_bound[group[0], 1, side]:
                assert end == 1.51 and height < 1
            else:
                assert 0.99 < height < (1.1 if "kink" in features else 1.01)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("pair", PAIRS, ids="-".join)
def test_a_pair(pair, seed):
    audit(pair, seed)


@pytest.mark.parametrize("seed", range(20))
def test_many_at_once(seed):
    rng = np.random.default_rng(seed)
    features = {rng.choice([*LOSSES, "linear"]), *rng.choice(OTHERS, 5)}
    audit(features - {"inequality"} if "equality" in features else features, seed)


def test_a_shared_profile_passes_a_local_minimum_of_a_hinge():
    audit(("shared", "kink"), 5)


@pytest.mark.filterwarnings("ignore:dropped", "ignore:overflow")
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "pair",
    [*itertools.product(FAMILIES, FEATURES), *itertools.combinations(FEATURES, 2)],
    ids="-".join,
)
def test_a_pair_with_a_likelihood(pair, seed):
    problem = Likelihood(pair, seed)
    arguments, options = problem.arguments()

    def fit(intervals, **more):
        return superlin.curve_fit(*arguments, **options, intervals=intervals, **more)

    result = fit("profile")
    assert result.success.all()
    order = np.ix_(problem.group, [result.names.index(name) for name in "aks"])
    found = problem.unknowns(result.popt[order])
    cost, errors = problem.cost(found), problem.errors(found)
    scales = problem.unknowns(errors)
    assert cost - problem.least_cost(found, scales) < 1e-3
    np.testing.assert_allclose(result.perr[order], errors, 0.01)
    for i in (1, 2):
        for end, is_at_bound in zip(
            result.intervals[order][0, i], result.interval_at_bound[order][0, i], strict=True
        ):
            held = problem.place[0, i]
            moved = np.where(np.arange(found.size) == held, end, found)
            height = 2 * (problem.least_cost(moved, scales, held) - cost) / stats.chi2.ppf(0.95, 1)
            assert height < 1.01 and (height > 0.99 or is_at_bound)
            assert not is_at_bound or abs(problem.room(moved)).min() < 1e-3

    def summary(result, field):
        return np.array([getattr(result.posterior[name], field) for name in "aks"]).T[problem.group]

    refits = fit("bootstrap", draws=100)
    is_limited = {"bounds", "inequality"} & set(pair)
    ratios = summary(refits, "sd") / errors
    assert (
        refits.draws_ok.all()
        and ratios.max() < 1.5
        and ratios.min() > (0.3 if is_limited else 0.65)
    )
    if "equality" in pair:
        with pytest.raises(ValueError, match="no equality"):
            fit("posterior")
        return
    drawn, (mean, sd) = fit("posterior", draws=400), problem.posterior(found)
    assert drawn.draws_ok.all()
    np.testing.assert_allclose((summary(drawn, "mean") - mean) / sd, 0, atol=0.2)
    np.testing.assert_allclose(summary(drawn, "sd"), sd, 0.15)

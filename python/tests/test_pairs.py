"""The audit of pairs: every two features of a fit together. SUPERLIN_AUDIT_SEEDS asks for more."""

import itertools
import os

import numpy as np
import pytest
import superlin
from pairs import LOSSES, OTHERS, Problem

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


@pytest.mark.parametrize("seed", range(int(os.environ.get("SUPERLIN_AUDIT_SEEDS", "1"))))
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

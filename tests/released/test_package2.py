"""What version 2 added to the Python package, and the results that it pickled."""

import dataclasses
import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import superlin
from test_package import begins

FILES = Path(__file__).parent / "version2"
X = np.arange(4.0)
Y = np.array([[1.1, 2.9, 5.2, 6.8], [0.2, 1.9, 4.1, 6.1]])


def fields(kind):
    return [field.name for field in dataclasses.fields(kind)]


def minimised():
    return superlin.minimize("(x-3)^2 + (y-4)^2", [0, 0], constraints="x^2 + y^2 <= 1")


def fitted():
    return superlin.curve_fit(
        "a + b*x",
        X,
        Y,
        sigma=np.full(4, 0.5),
        shared="b",
        derive={"half": "b/2"},
        intervals="profile",
        confidence=0.9,
        statistics=True,
    )


def test_names_and_their_order():
    assert begins(inspect.signature(superlin.minimize).parameters, "f x0 args method jac hess")
    assert begins(
        inspect.signature(superlin.curve_fit).parameters,
        "f xdata ydata p0 sigma absolute_sigma check_finite bounds method jac",
    )
    assert begins(fields(superlin.Minimum), "fun x hits kink")
    assert begins(fields(superlin.Solution), "x fun status nit")
    assert begins(
        fields(superlin.MinimizeResult)[14:],
        "kink lowest traced nfev violation multipliers minimisations stopped_by history",
    )
    assert begins(
        fields(superlin.FitResult)[11:],
        "kink traced _labels violation global_fit derived derived_errors intervals "
        "interval_at_bound cost reduced_chi2 r_squared aic bic at_bound correlation precision",
    )
    assert begins(
        superlin.Band._fields, "fit confidence_low confidence_high prediction_low prediction_high"
    )
    assert issubclass(superlin.TraceWarning, Warning) and superlin.devices()


@pytest.mark.parametrize(
    "arguments",
    [
        dict(constraints={"type": "ineq", "fun": lambda x: 1 - x[0]}, method="SLSQP", tol=1e-10),
        dict(constraints=scipy.optimize.LinearConstraint([[1]], ub=1), options={"maxiter": 500}),
        dict(constraints=[scipy.optimize.NonlinearConstraint(np.sum, 1, 1)], trace="only"),
        dict(bounds=[(0, 1)], search="hop", budget=20, target=-1, time_limit=60),
        dict(bounds=[(0, 1)], jac=lambda x: 2 * (x - 3), hess=lambda x: [[2]], gpu_step="auto"),
    ],
)
def test_minimize(arguments):
    result = superlin.minimize(fun=lambda x: (x[0] - 3) ** 2, x0=[0], **arguments)
    assert result["x"] == pytest.approx([1]) and "converged" in result.message
    assert result.to_pandas()["fun"][0] == pytest.approx(4) and result.lowest.status == "converged"


def test_constants():
    result = superlin.minimize(lambda x, c: (x[0] - c) ** 2, starts=[[0], [0]], constants=[1, 2])
    assert result.all_x.ravel() == pytest.approx([1, 2])


@pytest.mark.parametrize(
    "arguments",
    [
        dict(check_finite=True, nan_policy="omit", method="lm", maxfev=500, ftol=1e-8),
        dict(loss="soft_l1", f_scale=9, trace="only", results_on_device=False),
        dict(loss="arctan", f_scale=9, precision="single"),
        dict(constraints="b >= 0", derive={"twice": lambda b: 2 * b}, intervals="wald"),
        dict(full_output=True, jac=lambda x, a, b: np.c_[x**0, x]),
    ],
)
def test_curve_fit(arguments):
    result = superlin.curve_fit(lambda x, a, b: a + b * x, X, Y[0], **arguments)
    assert result[0] == pytest.approx([1.09, 1.94], abs=1e-3)


def load(name):
    """The pickles are kept as hexadecimal text."""
    return pickle.loads(bytes.fromhex((FILES / name).read_text()))


def test_a_pickled_minimisation():
    for result in (load("minimize.pickle.hex"), pickle.loads(pickle.dumps(minimised()))):
        assert result.x == pytest.approx([0.6, 0.8]) and result.multipliers == pytest.approx([4])
        assert result.success and result.minima[0].hits == 1 and "minima" in repr(result)
        assert len(dataclasses.asdict(result)) >= 23 and len(result.to_pandas()) == 1


def test_a_pickled_fit():
    stored, new = load("fit.pickle.hex"), pickle.loads(pickle.dumps(fitted()))
    assert stored.global_fit == pytest.approx(new.global_fit) and "fits" in repr(stored)
    for name in "popt pcov perr rss dof intervals cost aic bic correlation at_bound".split():
        assert getattr(stored, name) == pytest.approx(getattr(new, name), rel=1e-4)
    assert np.array(stored.band([0, 1.5])) == pytest.approx(np.array(new.band([0, 1.5])), rel=1e-5)
    assert stored.band([1], sigma=2, confidence=0.5).fit.shape == (2, 1)
    assert begins(new.to_pandas(), " ".join(stored.to_pandas()))
    assert stored.to_xarray()["half"].values == pytest.approx(new.derived["half"])

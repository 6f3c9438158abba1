"""The Python package of version 1."""

import dataclasses
import inspect

import numpy as np
import pytest
import scipy.optimize
import superlin

X = np.arange(4.0)
OPTIONS = dict(
    method="ocp1",
    exact=False,
    horizon=10,
    max_iterations=99,
    tolerance=1e-9,
    device="cpu",
    threads=1,
    sampler="lhs",
    seed=2,
)


def begins(names, expected):
    return list(names)[: len(expected.split())] == expected.split()


def test_names_and_their_order():
    def fields(kind):
        return (field.name for field in dataclasses.fields(kind))

    assert begins(inspect.signature(superlin.minimize).parameters, "f x0 args")
    assert begins(
        inspect.signature(superlin.curve_fit).parameters, "f xdata ydata p0 sigma absolute_sigma"
    )
    assert begins(fields(superlin.Minimum), "fun x hits")
    assert begins(
        fields(superlin.MinimizeResult),
        "x fun status nit minima unseen names statuses all_x all_fun all_status all_nit "
        "device seconds",
    )
    assert begins(
        fields(superlin.FitResult),
        "popt pcov perr status rss dof nit names statuses device seconds",
    )
    assert issubclass(superlin.TraceError, TypeError) and superlin.__version__
    assert superlin.Minimum(1.0, X, 2).hits == 2


@pytest.mark.parametrize(
    "arguments",
    [
        dict(x0=[1], gradient_tolerance=1e-9),
        dict(x0=[2.1], exact=True, weight=0.1),
        dict(starts=[[1], [3]], bounds=scipy.optimize.Bounds(0, 5)),
        dict(starts=9, box=(1, 3), n=1, distinct="value", log_scale=[0], **OPTIONS),
        dict(box=[(1, 3)], bounds=[(0, None)]),
    ],
)
def test_minimize(arguments):
    result = superlin.minimize(lambda x, c: np.sum((x**2 - c) ** 2), args=(4,), **arguments)
    assert result.success and result.status == "converged" and "minima" in repr(result)
    assert result.x == pytest.approx([2]) and result.minima[0].hits == len(result.all_fun)


def test_minimize_a_formula():
    result = superlin.minimize(
        "(a-2)^2+(b-3)^2", starts=4, box={"a": (1, 3), "b": (1, 4)}, log_scale=["a"]
    )
    assert result.names == ["a", "b"] and result.all_x.shape == (4, 2)
    with pytest.raises(ValueError):
        superlin.minimize("a+")


@pytest.mark.parametrize(
    "f, x, arguments",
    [
        (lambda x, a, b: a + b * x, X, {}),
        (
            lambda x, *p: p[0] * x[0] + p[1] * x[1],
            (X**0, X),
            dict(p0=[1, 1], loss="huber", f_scale=2),
        ),
        ("a + b*x", X, dict(p0={"a": 1, "b": [1, 2]}, sigma=np.ones(4), absolute_sigma=True)),
        ("a + b*u", {"u": X}, dict(bounds=(0, [9, 9]), loss="poisson")),
        (
            "a + b*x",
            np.stack([X, X]),
            dict(starts=5, box=(1, 4), log_scale=["a"], loss="cauchy", **OPTIONS),
        ),
    ],
)
def test_curve_fit(f, x, arguments):
    result = superlin.curve_fit(f, x, [1 + 2 * X, 3 + X], **arguments)
    popt, pcov = result
    assert popt == pytest.approx(np.array([[1, 2], [3, 1]])) and pcov.shape == (2, 2, 2)
    assert result[0] is result.popt and result.success.all() and list(result.dof) == [2, 2]
    assert result.statuses == {"converged": 2} and "fits" in repr(result)

"""Single precision agrees with double, above all where float cannot resolve the fit."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import superlin

families = runpy.run_path(Path(__file__).parents[2] / "bench/families.py")
T = np.linspace(0.1, 5, 40)


def expect_as_in_double(formula, x, y, start, **options):
    wanted = superlin.curve_fit(formula, x, y, start, **options)
    found = superlin.curve_fit(formula, x, y, start, precision="single", **options)
    both = wanted.success & found.success
    assert both.sum() >= 0.98 * wanted.success.sum() > 0
    assert (abs(found.popt - wanted.popt) <= 0.01 * wanted.perr)[both].all()
    assert found.perr[both] == pytest.approx(wanted.perr[both], rel=0.05)
    return found


@pytest.mark.parametrize("name", families["FAMILIES"])
def test_common_models(name):
    assert expect_as_in_double(*families["curves"](name, 300)).precision == "single"


@pytest.mark.parametrize(
    "formula, x, truth",
    [
        ("a + b*x", T + 1.7e6, [-3.4e6, 2]),
        ("a + b*(x - 1700000000)", T * 300 + 1.7e9, [1, 0.01]),
        ("a*sin(3000*x) + b", T, [1, 2]),
        ("1e6 + a*x", T, [2]),
        ("(a*exp(-k*x) + 1e5) - 1e5", T, [2, 0.7]),
        ("a*(1 - exp(-k*x))/k", T, [2, 0.05]),
        ("a*exp(-k*x)", T * 1e-42, [1e-24, 1e42]),
        ("a*exp(-k*x)", T, [1e30, 1]),
        ("1e-50*a*x + b", T, [1e50, 1]),
        ("a*sqrt(x) + b*atan(x)*if(x < 2, 1, 0) + log(c*x)", T, [1, 2, 3]),
        ("a*voigt(x - 2, s, 0.3) + b*erf(x)", T, [3, 0.4, 1]),
    ],
)
@pytest.mark.parametrize("noise", [1e-2, 1e-4, 1e-7])
def test_models_that_strain_a_float(formula, x, truth, noise):
    clean = superlin._core.Model(formula, ["x"]).predict([x], np.array(truth, float))
    y = np.random.default_rng(0).normal(clean, noise * np.ptp(clean), (50, x.size))
    expect_as_in_double(formula, x, y, np.multiply(truth, 1.01))


@pytest.mark.parametrize("loss", ["poisson", "soft_l1", "linear"])
def test_counts_as_sixteen_bit_numbers(loss):
    y = np.random.default_rng(0).poisson(300 * np.exp(-T) + 2, (500, T.size)).astype(np.uint16)
    scale = {"f_scale": 10} if loss == "soft_l1" else {}
    expect_as_in_double("a*exp(-k*x) + c", T, y, [200, 2, 1], loss=loss, bounds=(0, 1e4), **scale)


def test_a_fit_does_not_depend_on_its_neighbours():
    formula, x, y, truth = families["curves"]("exponential", 40)
    y[::3, ::5] = np.nan
    options = {"precision": "single", "nan_policy": "omit"}
    together = superlin.curve_fit(formula, x, y, truth, **options)
    for k in (0, 1):
        alone = superlin.curve_fit(formula, x, y[k : k + 1], truth[k], **options)
        assert (alone.popt[0] == together.popt[k]).all()


@pytest.mark.parametrize(
    "formula",
    [
        "a/s*exp(-(x - m)^2/(2*s^2))",
        "a*(x - m)^2/s^3*exp(-(x - m)^2/(2*s^2))",
        "a*s/((x - m)^2 + s^2)",
        "a*s^3/((x - m)^4 + s^4)",
    ],
)
def test_slopes_that_underflow_in_float(formula):
    width, height = (
        v.reshape(-1, 1) for v in np.meshgrid(10 ** np.arange(-16, 17, 0.5), [1e-8, 1, 1e8])
    )
    x, truth = np.linspace(-4, 4, 40) * width, {"a": height * width, "s": width, "m": 0.1 * width}
    y = np.random.default_rng(1).normal(
        eval(formula.replace("^", "**"), {"x": x, "exp": np.exp} | truth), 0.01 * height
    )
    expect_as_in_double(formula, x, y, {name: 1.1 * v.ravel() for name, v in truth.items()})

"""Every result's figure has the numbers that it should, and every function its help."""

import doctest
import inspect
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas
import pytest
import superlin
from matplotlib import pyplot
from scipy import stats
from superlin import curve_fit

pyplot.switch_backend("agg")
T = np.linspace(0.2, 5, 15)


def decay(t, a, tau):
    return a * np.exp(-t / tau)


def noisy(values, sd=0.05):
    return np.random.default_rng(0).normal(values, sd)


@pytest.fixture(autouse=True)
def closing():
    yield
    pyplot.close("all")


def lines(figure):
    return {line.get_label(): line.get_xydata().T for axes in figure.axes for line in axes.lines}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "f, options",
    [
        (decay, {}),
        ("a*exp(-x/tau)", {"sigma": 0.05 + 0 * T}),
        (decay, {"mask": [False, True, True]}),
        (decay, {"shared": "tau"}),
        (decay, {"likelihood": "normal(fit, s)"}),
        (lambda t, a, tau: np.array([a * np.exp(-own / float(tau)) for own in t]), {}),
        (lambda t, a, tau, g: g * decay(t, a, tau) / 2, {"constants": {"g": [1, 2, 3]}}),
        ("y' = -y/tau; y(0) = a", {}),
    ],
)
def test_a_fit_has_its_data_a_smooth_curve_a_band_and_residuals(f, options):
    y = noisy(decay(T, np.array([[3], [4], [5]]), 2))
    result = curve_fit(f, T, y, {"a": 3, "tau": 1}, **options)
    a, tau = (result.popt[1, result.names.index(name)] for name in ("a", "tau"))
    figure = result.plot(1)
    x, curve = lines(figure)["fit"]
    assert x.size > 100 and curve == pytest.approx(decay(x, a, tau), 1e-5)
    assert np.array_equal(lines(figure)["data"], [T, y[1]])
    band = next(own for own in figure.axes[0].collections if own.get_label() == "95% confidence")
    top = band.get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(result.band(T).confidence_high[1, 0])
    residuals = (y[1] - decay(T, a, tau)) / options.get("sigma", 1)
    assert figure.axes[1].lines[1].get_ydata() == pytest.approx(residuals, abs=1e-5)


@pytest.mark.parametrize("is_formula", [True, False])
def test_components_stand_on_their_baseline(is_formula):
    def f(x, a, m, b, n, c):
        return a * np.exp(-((x - m) ** 2)) + b / (1 + (x - n) ** 2) + c

    x, text = np.linspace(0, 10, 40), "a*exp(-(x - m)^2) + b/(1 + (x - n)^2) + c"
    result = curve_fit(text if is_formula else f, x, noisy(f(x, 2, 3, 4, 7, 1)), [2, 3, 4, 7, 1])
    (a, m, b, n, c), found = result.popt, lines(result.plot())
    at, first = found["a, m"]
    assert at.size > 100 and first == pytest.approx(f(at, a, m, 0, n, c))
    assert found["b, n"][1] == pytest.approx(f(at, 0, m, b, n, c))


def test_an_ode_has_its_doses_and_states():
    t, amt = np.array([0, 1, 2, 4, 6, 7, 9, 12.0]), np.array([10, 0, 0, 0, 5, 0, 0, 0.0])

    def amount(t, k):
        return 10 * np.exp(-k * t) + np.where(t >= 6, 5 * np.exp(-k * (t - 6)), 0)

    y = np.where(amt > 0, np.nan, noisy(amount(t, 0.3) / 2))
    result = curve_fit("A' = -k*A; dose A = amt; y = A/V", {"t": t, "amt": amt}, y, [0.2, 1])
    figure = result.plot()
    at, state = lines(figure)["A"]
    assert at.size > 100 and state == pytest.approx(amount(at, result.popt[0]), 1e-4)
    assert [own.get_xdata()[0] for own in figure.axes[0].lines[-2:]] == [0, 6]


def test_a_running_sum_is_drawn_as_it_was_fitted():
    result = curve_fit(lambda t, a, tau: np.cumsum(decay(t, a, tau)), T, np.cumsum(decay(T, 3, 2)))
    assert np.interp(T, *lines(result.plot())["fit"]) == pytest.approx(np.cumsum(decay(T, 3, 2)))


def test_a_transformed_response_and_a_wild_band():
    y = noisy(decay(T, 9, 3))
    assert lines(curve_fit("log(y) = a - x/tau", T, y).plot())["data"][1] == pytest.approx(
        np.log(y)
    )
    wild = curve_fit(
        "a + b*x + c*x^2 + d*x^3", [0, 1e-3, 2e-3, 3e-3, 99], [0.1, 0.5, 0.2, 0.4, 0.3]
    )
    assert np.abs(wild.plot().axes[0].get_ylim()).max() < 1


def test_two_predictors_are_a_family_of_curves_or_images():
    s, i = (own.ravel() for own in np.meshgrid(np.arange(1.0, 11), [0, 1, 3]))
    family = curve_fit("V*s/(s + K*(1 + i))", {"s": s, "i": i}, noisy(5 * s / (s + 2 * (1 + i))))
    at, curve = lines(family.plot())["i = 3"]
    assert curve == pytest.approx(family.popt[0] * at / (at + 4 * family.popt[1]))
    u, v = np.meshgrid(np.arange(9.0), np.arange(10.0))
    plane = curve_fit(lambda x, a, b: a * x[0] + b * x[1], (u, v), noisy(u + 2 * v)[None])
    assert np.array_equal(plane.plot().axes[0].collections[0].get_array(), noisy(u + 2 * v))


def test_a_batch_is_a_grid_maps_or_histograms():
    wells = pandas.DataFrame(noisy(decay(T, np.array([[3], [4], [5]]), 2)), ["A1", "$A2", "A3"])
    result = curve_fit(decay, T, wells)
    assert [axes.get_title() for axes in result.plot().axes] == ["A1", r"\$A2", "A3"]
    assert np.array_equal(lines(result.plot("A3"))["data"][1], wells.loc["A3"])
    assert len(result.plot(["A1", "A3"]).axes) == len(result.plot(slice(2)).axes) == 2
    volume = curve_fit(decay, T, noisy(decay(T, np.ones((2, 9, 8, 1)), 2)), [1, 1])
    images = [axes.images[0].get_array() for axes in volume.plot().axes]
    assert np.array_equal(images[:4], [*volume.popt[..., 0], *volume.perr[..., 0]])
    many = curve_fit(decay, T, noisy(decay(T, np.ones((200, 1)), 2)), [1, 1])
    assert many.plot().axes[1].patches[0].get_data().values.sum() == 200
    assert len(pickle.loads(pickle.dumps(many)).plot(3).axes[0].lines) == 1


def test_ragged_complex_and_sampled_data():
    ragged = curve_fit(decay, [T, T[:9]], [decay(T, 3, 2), decay(T[:9], 1, 1)])
    assert np.array_equal(lines(ragged.plot(1))["data"][0], T[:9])
    z = curve_fit(lambda w, R, tau: R / (1 + 1j * w * tau), T, 3 / (1 + 2j * T), [1, 1]).plot()
    at, imaginary = z.axes[2].lines[1].get_xydata().T
    assert imaginary == pytest.approx((3 / (1 + 2j * at)).imag, 1e-5)
    sample = superlin.mle(stats.norm.logpdf, noisy(np.zeros(300), 2), [0, 1])
    at, density = lines(sample.plot())["fit"]
    assert density == pytest.approx(stats.norm.pdf(at, *sample.popt))


def test_draws_have_a_corner_plot_and_starts_a_waterfall():
    options = {"intervals": "posterior", "keep_draws": True, "starts": 20, "box": (0.1, 9)}
    result = curve_fit(decay, T, noisy(decay(T, 3, 2)), **options)
    *_, first, pair, second, waterfall = result.plot().axes
    assert first.patches and second.patches
    assert np.array_equal(pair.lines[0].get_xydata(), result.draws)
    assert waterfall.lines[0].get_ydata()[0] == pytest.approx(result.rss)


def test_a_minimisation_has_a_waterfall_and_each_starts_trajectory():
    result = superlin.minimize("(x^2 - 1)^2 + x/4 + (y - x)^2", starts=40, box=(-2, 2))
    assert np.array_equal(lines(result.plot())["converged"][1], np.sort(result.all_fun))
    path = lines(result.plot(7))
    assert [path["x"][1, -1], path["y"][1, -1]] == pytest.approx(result.all_x[7])
    assert path["x"].shape[1] > 2 and pickle.loads(pickle.dumps(result)).plot().axes


def test_a_choice_draws_each_models_curve():
    y = noisy([decay(T, 3, 2), 1 + 0 * T])
    choice = superlin.choose(curve_fit(decay, T, y), curve_fit(lambda t, c: c, T, y))
    assert lines(choice.plot(0))["model 1"][1] == pytest.approx(y[0].mean())
    assert [bar.get_width() for bar in choice.plot().axes[0].patches] == [*np.bincount(choice.best)]


def test_a_report_draws_a_function_over_x_and_not_over_what_it_made_of_x(tmp_path):
    curve_fit(lambda t, a, b: a * np.log(t) + b * t**2, T, noisy(T)).report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert ">t</text>" in page and "Residuals" in page and "Data − model" not in page


def test_only_a_plot_needs_matplotlib():
    program = "import sys; sys.modules['matplotlib'] = None; import superlin\n"
    program += "superlin.curve_fit('a*x', [1, 2], [1, 2]).plot()"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "pip install 'superlin[plot]'" in done.stderr


def test_a_control_problem_draws_each_rows_own_trajectory():
    problem = superlin.Control(
        lambda x, u: [x[1], u[0]], count=8, over=2, running_cost=lambda x, u: x @ x + u @ u
    )
    found = superlin.solve(problem, [[1, 0], [0, 1], [2, 2]])
    control, first, _ = found.plot(slice(1, 3)).axes
    np.testing.assert_array_equal(
        [line.get_ydata() for line in first.lines], found.states[1:, :, 0]
    )
    np.testing.assert_array_equal(control.patches[1].get_data().values, found.controls[2, :, 0])


def public_functions():
    for name in superlin.__all__:
        own = getattr(superlin, name)
        members = vars(own).items() if inspect.isclass(own) else [(name, own)]
        yield from (f for key, f in members if inspect.isfunction(f) and not key.startswith("_"))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("function", [*public_functions()], ids=lambda f: f.__qualname__)
def test_a_functions_help_lists_its_parameters_and_has_an_example(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listed = inspect.getdoc(function).partition("Parameters\n---")[2].split("\n\n")[0]
    names = re.findall(r"\w+", " ".join(re.findall(r"^(\S[^:\n]*)", listed, re.M)))
    assert {*names} == inspect.signature(function).parameters.keys() - {"self"}
    (example,) = doctest.DocTestFinder().find(function, globs={"np": np, "superlin": superlin})
    assert example.examples and not doctest.DocTestRunner().run(example).failed

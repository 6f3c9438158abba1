"""A band is that of the curve which was fitted, wherever it is asked for."""

import numpy as np
import pytest
import superlin
from scipy import integrate, special

pytestmark = pytest.mark.filterwarnings("ignore::superlin.TraceWarning")

T = np.linspace(1, 6, 21)
RESPONSE = np.exp(-(((T - 2) / 0.4) ** 2))
NOISE = np.random.default_rng(0).normal(0, 0.02, (2, 3, T.size))


def decay(t, a, tau):
    return a * np.exp(-t / tau)


def called(t, a, tau):
    return a * special.hyp1f1(1, 1, -t / tau)


MODELS = {
    "integral(a*exp(-x/tau))": lambda t, *p: integrate.cumulative_trapezoid(
        decay(t, *p), t, initial=0
    ),
    "cumsum(a*exp(-x/tau))": lambda t, *p: np.cumsum(decay(t, *p)),
    "convolved": lambda t, *p: np.convolve(RESPONSE, decay(t, *p))[: T.size],
    "from the first": lambda t, *p: decay(t - t[0], *p),
    "solved": lambda t, a, tau: integrate.odeint(lambda y, _: -y / tau, [a], t)[:, 0],
    "called": lambda t, *p: np.cumsum(called(t, *p)),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_that_works_across_its_points(name):
    f = MODELS[name]
    found = superlin.curve_fit(name if "(" in name else f, T, f(T, 5, 2) + NOISE[0], [4, 1])
    whole, some = found.band(T), found.band(T[[15, 4]])
    assert np.array(some) == pytest.approx(np.array(whole)[..., [15, 4]], rel=1e-5)
    assert some.fit[1] == pytest.approx(f(T, *found.popt[1])[[15, 4]], rel=1e-5)
    between = found.band([4.1]).fit[1]
    assert between == pytest.approx(np.interp(4.1, T, f(T, *found.popt[1])), rel=3e-3)


def test_beyond_the_fitted_range():
    y = np.cumsum(decay(T, 5, 2)) + NOISE[0, 0]
    found = superlin.curve_fit("cumsum(a*exp(-x/tau))", T, y, [4, 1])
    assert found.band([7]).fit == pytest.approx(decay(np.linspace(1, 7, 25), *found.popt).sum())
    with pytest.raises(ValueError, match="only within the range of x that was fitted, 1 to 6"):
        found.band([0.5, 3])


@pytest.mark.parametrize("places", [[2.0], [2.0, 3.0]])
@pytest.mark.parametrize("options", [{"sigma": T / 9}, {"likelihood": "normal(fit, s*fit)"}])
@pytest.mark.parametrize("f", [decay, called])
def test_a_function_has_the_band_of_its_formula(f, options, places):
    y = decay(T, 5, 2) * (1 + NOISE)
    found = superlin.curve_fit(f, T, y, [5, 2], **options).band(places)
    want = superlin.curve_fit("a*exp(-x/tau)", T, y, [5, 2], **options).band(places)
    assert np.array(found) == pytest.approx(np.array(want), rel=1e-3)


def test_a_function_of_two_responses_has_the_errors_of_its_formula():
    def both(t, a, tau):
        return {"A": decay(t, a, tau), "B": a * t}

    y = {"A": decay(T, 5, 2) + NOISE[0], "B": 5 * T + 40 * NOISE[1]}
    found = superlin.curve_fit(both, T, y, [4, 1])
    want = superlin.curve_fit("A = a*exp(-x/tau); B = a*x", T, y, [4, 1])
    assert found.perr == pytest.approx(want.perr, rel=1e-5)
    assert found.response_rss == pytest.approx(want.response_rss, rel=1e-4)
    assert np.array(found.band([2, 3])) == pytest.approx(np.array(want.band([2, 3])), rel=1e-5)


@pytest.mark.parametrize("mask", [None, [[False, True, True], [True] * 3]])
@pytest.mark.parametrize("likelihood", [None, "normal(fit, s*noise)"])
@pytest.mark.parametrize(
    "f", ["gain*a*exp(-x/tau)", lambda t, a, gain, tau: gain * decay(t, a, tau)]
)
def test_each_fits_band_has_its_own_constants(f, likelihood, mask):
    gain = np.arange(1.0, 7).reshape(2, 3)
    y, constants = gain[..., None] * decay(T, 5, 2) + NOISE, {"gain": gain}
    constants |= {"noise": 1 / gain} if likelihood else {}
    found = superlin.curve_fit(
        f, T, y, [5, 2], constants=constants, likelihood=likelihood, mask=mask
    )
    plain = likelihood and "normal(fit, s)"
    want = superlin.curve_fit(decay, T, y, [5, 2], likelihood=plain, mask=mask).band([2, 3])
    assert np.array(found.band([2, 3])) == pytest.approx(np.array(want), rel=1e-5, nan_ok=True)


def solved(t, a, tau, rate=lambda tau: 1 / tau):
    return integrate.solve_ivp(lambda _, y: -rate(tau) * y, (0, t[-1]), [a], t_eval=t).y[0]


def solved_and_called(t, a, tau):
    return solved(t, a, tau, lambda tau: special.hyp1f1(1, 1, -np.log(tau)))


@pytest.mark.parametrize("f", ["u' = -u/tau; u(0) = a; y = u", solved, solved_and_called])
def test_an_ode_from_a_fixed_start_goes_beyond_the_fitted_range(f):
    start = {"a": 4, "tau": 1.5} if isinstance(f, str) else [4, 1.5]
    found = superlin.curve_fit(f, T, decay(T, 5, 2) + NOISE[0, 0], start)
    places, named = np.linspace(0, 9, 50), dict(zip(found.names, found.popt, strict=True))
    assert found.band(places).fit == pytest.approx(decay(places, **named), rel=3e-3)

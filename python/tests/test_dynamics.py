"""Switches, events, rest and dosing records against closed forms, and the recording of SciPy's
integrators. The errors are those of SciPy's differences, so they check the events' derivatives."""

import numpy as np
import pytest
import superlin
from scipy import integrate, interpolate, linalg, signal, special
from test_stages import absorbed, assert_as_scipy, infused, noisy

T = np.linspace(0.13, 9.9, 40)
KNOTS = np.linspace(0, 8, 9)
SPLINE = interpolate.CubicSpline(KNOTS, np.sin(KNOTS) + 2)
WEIGHT = np.where(np.arange(40) % 15 == 0, 1 + T, np.nan)


def exactly(slope, first):
    options = {"rtol": 1e-12, "atol": 1e-14, "method": "DOP853", "max_step": 0.05}
    return integrate.solve_ivp(slope, (0, 10), [first], t_eval=T, **options).y[0]


def bounced(g, e):
    speed = np.sqrt(2 * g * 4)
    landings = speed / g * np.cumsum(np.r_[1, 2 * e ** np.arange(1, 20)])
    n = np.searchsorted(landings, T)
    since = T - np.r_[0, landings][n]
    return np.where(n == 0, 4, e**n * speed * since) - g * since**2 / 2


def fired(a, b):
    return a / b * -np.expm1(-b * (T % (-np.log1p(-1.2 * b / a) / b)))


def pulse(a, centre, width):
    return a * width * np.sqrt(np.pi) / 2 * special.erfc((centre - T) / width)


def always(response, every, first=0.0):
    return sum(response(T - first - n * every) for n in range(-400, 10))


def saturated_cycle(a, b):
    def interval(level, times):
        options = {"rtol": 1e-12, "atol": 1e-14}
        return integrate.odeint(lambda y, _: -a * y / (b + y), level + 3, times, **options)[:, 0]

    trough = 0.0
    for _ in range(40):
        trough = interval(trough, [0, 2])[1]
    order = np.argsort(T % 2)
    return interval(trough, np.r_[0, (T % 2)[order]])[1:][np.argsort(order)]


def held_integral():
    known = ~np.isnan(WEIGHT)
    return (
        np.clip(T[:, None] - np.r_[0, T[known][1:]], 0, np.diff(np.r_[0, T[known][1:], 99]))
        @ WEIGHT[known]
    )


SYSTEMS = {
    "y' = v; v' = -a; y(0) = 4; set v = -b*v, when = y < 0": bounced,
    "y' = a - b*y; set y = 0, when = y >= 1.2": fired,
    "y' = if(y > 4, -a, -b*y); y(0) = 10": lambda a, b: np.where(
        T < 6 / a, 10 - a * T, 4 * np.exp(-b * (T - 6 / a))
    ),
    "y' = -min(a, b*y); y(0) = 10": lambda a, b: np.where(
        T < 10 / a - 1 / b, 10 - a * T, a / b * np.exp(-b * (T - 10 / a) - 1)
    ),
    "y' = if(y > 0, -b*sqrt(y), 0); y(0) = a": lambda a, b: np.maximum(a**0.5 - b * T / 2, 0) ** 2,
    "y' = if(t - a*floor(t/a) < 0.01, 100, 0) - b*y": lambda a, b: sum(
        infused(T - n * a, b, 0.01) for n in range(6)
    ),
    "y' = if(sin(a*t) > 0.9999, 50, 0) + b/10": lambda a, b: (
        100 * np.arccos(0.9999) / a * np.floor(a * T / (2 * np.pi) + 0.75) + b * T / 10
    ),
    "y' = a*exp(-((t - 5*b)/0.002)^2) + b/1000": lambda a, b: pulse(a, 5 * b, 0.002) + b * T / 1000,
    "y' = a*exp(-((t - 9*b)/0.2)^2)": lambda a, b: pulse(a, 9 * b, 0.2),
    "y' = a/(1 + ((t - 4.5)/1e-4)^2) + b/1e4": lambda a, b: (
        1e-4 * (a * (np.arctan((T - 4.5) / 1e-4) + np.arctan(4.5e4)) + b * T)
    ),
    "y' = b*sqrt(max(t - a, 0))": lambda a, b: b * np.maximum(T - a, 0) ** 1.5 / 1.5,
    "y' = -a - b*sign(y); y(0) = 10": lambda a, b: np.maximum(
        10 - (a + b) * T, (b - a) * (T - 10 / (a + b))
    ),
    "y' = b; set y = y/3, at = a, every = a": lambda a, b: (
        b * (T % a) + a * b / 2 * (1 - 3 ** -(T // a))
    ),
    "u' = 1; y' = b; set u = y, at = a; set y = u, at = a": lambda a, b: np.where(
        T < a, b * T, a + b * (T - a)
    ),
    "y' = -b*y; dose y = 3, rate = a": lambda a, b: 3 * infused(T, b, 3 / a),
    "u' = 3*b - a*u; y' = a*u - b*y; start steady, a = 1": lambda a, b: (
        3 + (3 * b - 3 * b / a) * absorbed(T, a, b)
    ),
    "on = a; u' = b*y - on*u; y' = on*u - b*y; u(0) = 3; start steady, on = 0.2": lambda a, b: (
        3 * a / (a + b) + (0.6 / (0.2 + b) - 3 * a / (a + b)) * np.exp(-(a + b) * T)
    ),
    "u' = -a*u; y' = a*u - y/20; dose u = 1, at = b, every = 4, steady = 1": lambda a, b: always(
        lambda t: absorbed(t, a, 0.05), 4, b
    ),
    "y' = -b*y; dose y = 1, over = a, every = 1.5, steady = 1": lambda a, b: always(
        lambda t: infused(t, b, a), 1.5
    ),
    "y' = -a*y/(b + y); dose y = 3, every = 2, steady = 1": saturated_cycle,
    "y' = a*held(w); y(0) = b": lambda a, b: b + a * held_integral(),
    "y' = a*s(t - b) - y": lambda a, b: exactly(
        lambda t, y: a * SPLINE(np.clip(t - b, 0, 8)) - y, 0
    ),
    "y' = b*s(a*y)/4": lambda a, b: exactly(lambda t, y: b * SPLINE(np.clip(a * y, 0, 8)) / 4, 0),
}


def assert_closed_form(formula, noise, device="cpu"):
    y = noisy(SYSTEMS[formula](2.1, 0.71), noise)
    x, splines = {"t": T, "w": WEIGHT}, {"s": (KNOTS, SPLINE(KNOTS))}
    start = {"a": 2.1001, "b": 0.7101}
    found = superlin.curve_fit(formula, x, y, start, splines=splines, device=device)
    order = slice(None, None, 1 if found.names[0] == "a" else -1)
    assert found.device == device
    assert_as_scipy(
        found, lambda *p: SYSTEMS[formula](*p[order]), y, [2.1, 0.71][order], diff_step=1e-6
    )


@pytest.mark.parametrize("formula", SYSTEMS)
@pytest.mark.parametrize("noise", [1e-3, 1e-6])
def test_a_system_is_its_closed_form(formula, noise):
    assert_closed_form(formula, noise)


@pytest.mark.parametrize("part", ["when = y < 0", "on = 0.2", "over = a"])
def test_a_system_on_a_gpu_is_its_closed_form(part, emulated):
    (formula,) = (formula for formula in SYSTEMS if part in formula)
    assert_closed_form(formula, 1e-3, "cuda")


def test_a_stiff_system_switches():
    formula = "u' = 1e6*(y - u); y' = if(u > 4, -a, -b*u); y(0) = 10; u(0) = 10"
    exact = SYSTEMS["y' = if(y > 4, -a, -b*y); y(0) = 10"]
    y = noisy(exact(2.1, 0.71))
    assert_as_scipy(superlin.curve_fit(formula, T, y, [2, 0.7]), exact, y, [2.1, 0.71])


@pytest.mark.parametrize("speed", [1, 1e4])
def test_a_network_with_many_parameters_and_a_delayed_dose(speed):
    """It has enough slopes to be integrated in a loop over the parameters."""
    count, times = 12, np.linspace(1, 13, 5)

    def model(*p):
        rates = np.diag(p[:count], -1)[:count, :count] - np.diag(p[:count])
        rates[0, -1] = p[count - 1]
        rates[:2, :2] += speed * np.array([[-1, 1], [1, -1]])
        return np.concatenate([linalg.expm(rates * (t - p[-1]))[:, 0] for t in times])

    formula = (
        f"for(j = 3..12, u[j]' = k[j-1]*u[j-1] - k[j]*u[j]); swap = {speed}*(u[1] - u[2]);"
        "u[1]' = k[12]*u[12] - k[1]*u[1] - swap; u[2]' = k[1]*u[1] - k[2]*u[2] + swap;"
        "dose u[1] = 1, at = lag; y = sum(j = 1..12, if(which == j, u[j], 0))"
    )
    truth = [*np.linspace(0.7, 2, count), 0.2]
    x = {"t": times.repeat(count), "which": np.tile(np.arange(1.0, count + 1), times.size)}
    y = noisy(model(*truth), 1e-6)
    assert_as_scipy(superlin.curve_fit(formula, x, y, truth), model, y, truth, diff_step=1e-3)


def test_events_in_one_fit_leave_its_neighbours_alone():
    formula = "y' = v; v' = -a; y(0) = 4; set v = -b*v, when = y < 0"
    starts = np.column_stack([np.linspace(2, 2.2, 11), np.full(11, 0.72)])
    y = noisy(np.array([bounced(*start) for start in starts]))
    starts[3, 1] = 0.3
    with pytest.warns(RuntimeWarning, match="fit 4 failed: .* without end at x = 3.6"):
        found = superlin.curve_fit(formula, T, y, starts)
    assert found.statuses == {"converged": 10, "non_finite": 1}
    for k in (0, 10):
        alone = superlin.curve_fit(formula, T, y[k], starts[k])
        assert alone.popt.tolist() == found.popt[k].tolist()


def test_rows_that_are_no_observations_are_not_fitted():
    amount = np.where(np.arange(40) % 10 == 0, 5.0, 0)
    x = {"t": T, "AMT": amount, "EVID": np.sign(amount).astype(np.int8)}

    def model(k, volume):
        levels = sum((T >= at) * 5 * np.exp(-k * (T - at)) for at in T[::10]) / volume
        return np.where(amount > 0, np.nan, levels)

    y = model(0.7, 2) + np.random.default_rng(0).normal(0, 0.01, T.size)
    formula = "A' = -k*A; dose A = AMT; y = A/V"
    found = superlin.curve_fit(formula, x, np.nan_to_num(y), [0.5, 1])
    assert_as_scipy(found, model, y, [0.7, 2])


def gut(y, _, a, b):
    return [-a * y[0], a * y[0] - b * y[1]]


def with_an_if(t, a, b):
    def slope(now, y):
        if now % 4 < 1 and y[0] < 100:
            return a - b * y
        return -b * y

    return integrate.solve_ivp(slope, (0, 10), [0], t_eval=t).y[0]


def with_an_event(t, a, b):
    found = integrate.solve_ivp(
        lambda now, y: gut(y, now, a, b), (0, 10), [1, 0], t_eval=t, events=lambda _, y: y[1] - 0.2
    )
    return found.y[1]


def with_a_pulse(t, a, b):
    """SciPy's own run steps over the pulse."""
    slope = lambda y, now: a * np.exp(-(((now - 5.02) / 0.01) ** 2)) + b / 100  # noqa: E731
    return integrate.odeint(slope, 0, np.r_[0, t])[1:, 0]


def on_a_fine_grid(t, a, b):
    grid = np.linspace(0, 10, 20001)
    return np.interp(t, grid, integrate.odeint(gut, [1, 0], grid, (a, b))[:, 1])


def by_differences(t, a, b):
    return np.diff(integrate.odeint(gut, [1, 0], np.r_[0, t], (a, b))[:, 1])


def dose_by_dose(t, a, b):
    y, parts = np.zeros(2), []
    for start, end in [(0, 3), (3, 7), (7, 10)]:
        y[0] += 1
        found = integrate.odeint(gut, y, np.r_[start, t[(t >= start) & (t < end)], end], (a, b))
        parts.append(found[1:-1, 1])
        y = found[-1].copy()
    return np.concatenate(parts)


def from_the_end_of_another(t, a, b):
    slope = lambda now, y: gut(y, now, a, b)  # noqa: E731
    first = integrate.solve_ivp(slope, (-1, 0), [1, 0]).y[:, -1]
    return integrate.solve_ivp(slope, (0, 10), first, t_eval=t).y[1]


def convolved(t, a, b):
    return np.convolve(integrate.odeint(gut, [1, 0], np.r_[0, t], (a, b))[1:, 1], np.cos(t))[:40]


def by_expm(t, a, b):
    out = np.zeros(len(t))
    for k, now in enumerate(t):
        out[k] = (linalg.expm(np.array([[-a, 0], [a, -b]]) * now) @ [1, 0])[1]
    return out


def by_a_loop(t, a, b):
    decay = np.exp(-b * (t - t[0]))
    return np.array([a * np.sum(np.cos(t)[: k + 1] * decay[k::-1]) for k in range(len(t))])


def by_two_loops(t, a, b):
    out = np.zeros(len(t))
    for k in range(len(t)):
        for j in range(k + 1):
            out[k] += a * np.cos(t[j]) * np.exp(-b * (t[k] - t[j]))
    return out


def decayed(a, b):
    return a * np.convolve(np.cos(T), np.exp(-b * (T - T[0])))[:40]


RECORDED = {
    with_an_if: lambda a, b: a * sum(infused(T - at, b, 1) for at in (0, 4, 8)),
    with_an_event: lambda a, b: absorbed(T, a, b),
    with_a_pulse: lambda a, b: pulse(a, 5.02, 0.01) + b * T / 100,
    on_a_fine_grid: lambda a, b: absorbed(T, a, b),
    by_differences: lambda a, b: np.diff(absorbed(T, a, b), prepend=0),
    dose_by_dose: lambda a, b: sum(absorbed(T - at, a, b) for at in (0, 3, 7)),
    from_the_end_of_another: lambda a, b: absorbed(T + 1, a, b),
    convolved: lambda a, b: np.convolve(absorbed(T, a, b), np.cos(T))[:40],
    by_expm: lambda a, b: absorbed(T, a, b),
    by_a_loop: decayed,
    by_two_loops: decayed,
    lambda t, a, b: signal.lfilter([a], [1, -np.exp(-b * (t[1] - t[0]))], np.cos(t)): decayed,
}


@pytest.mark.parametrize("model", RECORDED, ids=lambda model: model.__name__)
def test_scipy_code_is_recorded(model):
    y = noisy(RECORDED[model](2.1, 0.71))
    found = superlin.curve_fit(model, T, y, [2, 0.68], trace="only")
    assert_as_scipy(found, RECORDED[model], y, [2.1, 0.71])


def test_a_recording_that_is_a_little_off_is_not_used():
    """solve_ivp's own tolerance would hide it."""

    def model(t, a, b):
        rate = b * (1.01 if isinstance(b, float) else 1)
        return integrate.solve_ivp(lambda _, y: -rate * y, (0, 10), [a], t_eval=t).y[0]

    with pytest.raises(superlin.TraceError, match="but its recording gives"):
        superlin.curve_fit(model, T, np.exp(-T), [2, 0.68], trace="only")


@pytest.mark.parametrize("lag", [0.15, -0.1])
@pytest.mark.parametrize(
    ("system", "closed"),
    [
        ("g' = -2*g; y' = a*g - k*y; dose g = 1, at = lag", "a*(exp(-k*u) - exp(-2*u))/(2 - k)"),
        ("y' = if(x > lag, a, 0) - k*y", "a*(1 - exp(-k*u))/k"),
    ],
)
def test_a_lag_of_0_has_the_slopes_of_a_small_one(system, closed, lag):
    x = np.r_[0, np.geomspace(0.3, 12, 11)]
    closed = f"u = max(x - lag, 0); y = {closed}"
    u = np.maximum(x - lag, 0) * (x > 0)
    clean = (
        3 * (np.exp(-0.3 * u) - np.exp(-2 * u)) / 1.7
        if "dose" in system
        else 10 * (1 - np.exp(-0.3 * u))
    )
    y = np.random.default_rng(0).normal(clean, 0.02) + 0.1 * (x == 0)
    start = {"a": 2, "k": 0.2, "lag": 0}
    found = superlin.curve_fit(system, x, y, start, bounds={"lag": (0, 1)})
    want = superlin.curve_fit(closed, x, y, start | {"lag": 0.1}, bounds={"lag": (1e-9, 1)})
    order = [want.names.index(name) for name in found.names]
    assert found.success and found.popt == pytest.approx(want.popt[order], rel=1e-3, abs=1e-6)
    assert found.perr == pytest.approx(want.perr[order], rel=1e-2)


def test_a_transit_input_has_slopes_at_its_beginning():
    x = np.linspace(0.5, 8, 12)
    formula = "y' = if(x > 0, exp(log(r) + n*log(r*x) - r*x - lgamma(n + 1)), 0)"
    found = superlin.curve_fit(formula, x, special.gammainc(4.3, 2 * x), {"r": 1.5, "n": 2})
    assert found.popt == pytest.approx([2, 3.3], rel=1e-4)


def test_a_band_at_times_alone_has_each_fits_own_doses():
    t, amounts = np.arange(0.0, 12), np.zeros((2, 12))
    amounts[0, ::4], amounts[1, ::6] = 10, 20

    def curve(times):
        ages = times[:, None] - t
        return amounts @ np.where(ages >= 0, np.exp(-0.3 * ages), 0).T / 2

    y = np.random.default_rng(0).normal(curve(t), 1e-4)
    found = superlin.curve_fit(
        "A' = -k*A; dose A = AMT; y = A/V", {"t": t, "AMT": amounts}, y, [1, 1]
    )
    times = np.array([0.5, 6.5, 15])
    assert found.band({"t": times}).fit == pytest.approx(curve(times), rel=1e-3)
    with pytest.raises(ValueError, match="by name"):
        found.band(times)


def test_a_dv_of_0_beside_a_dose_is_no_measurement():
    t = np.arange(8.0)
    amounts = np.where(t % 4, 0, 10)
    y = np.where(amounts, 0, 5 * np.exp(-0.3 * t) + 5 * np.exp(-0.3 * (t - 4)) * (t > 4))
    formula = "A' = -k*A; dose A = AMT; DV = A/V"
    found = superlin.curve_fit(formula, {"TIME": t, "AMT": amounts}, {"DV": y}, [1, 1])
    assert found.popt == pytest.approx([0.3, 2], rel=1e-4) and found.dof == 4

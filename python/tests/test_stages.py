"""Measured curves, operators and ODEs, against NumPy, SciPy and closed forms.

The errors are those of SciPy's differences, so they check each operator's derivatives.
"""

import numpy as np
import pytest
import superlin
from scipy import fft, integrate, interpolate, ndimage, optimize, signal, stats

T = np.linspace(0, 10, 151)
PULSE = np.exp(-(((T - 1.5) / 0.4) ** 2)) + 0.01
KNOTS = np.linspace(-1, 3.3, 17) ** 2 * np.sign(np.linspace(-1, 3.3, 17))
VALUES = np.sin(KNOTS) + 2
CUBIC = interpolate.CubicSpline(KNOTS, VALUES)
GRID = np.random.default_rng(0).random((5, 6, 7)) + np.arange(7)


def noisy(values, share=0.01, seed=1):
    return values + np.random.default_rng(seed).normal(0, share * np.ptp(values), np.shape(values))


def assert_as_scipy(found, model, y, start, at=(), **options):
    known, size = ~np.isnan(y), np.nanstd(y)
    want = optimize.least_squares(
        lambda p: (model(*p) - y)[known] / size,
        start,
        "3-point",
        x_scale=np.abs(start),
        xtol=1e-13,
        ftol=1e-15,
        gtol=None,
        **options,
    )
    errors = np.sqrt(
        np.diag(np.linalg.inv(want.jac.T @ want.jac)) * 2 * want.cost / (known.sum() - len(start))
    )
    assert found.status[at] == "converged"
    assert np.all(np.abs(found.popt[at] - want.x) < 0.01 * errors)
    assert found.perr[at] == pytest.approx(errors, rel=3e-3)


def periodic(r, u):
    return np.real(np.fft.ifft(np.fft.fft(r) * np.fft.fft(u)))


def exponential_convolution(u, k):
    return signal.lsim(([1], [1, k]), u, T)[1]


def on_grid(u, v, w):
    values = GRID
    for axis, place in enumerate((u, v, w)):
        spline = interpolate.CubicSpline(np.arange(GRID.shape[axis]), values)
        values = spline(np.clip(place, 0, GRID.shape[axis] - 1))
    return values


FORMULAS = {
    "a*r(t - b)": lambda a, b: a * np.interp(T - b, T, PULSE),
    "a*line(t*b + 0.013)": lambda a, b: a * np.interp(T * b + 0.013, KNOTS, VALUES),
    "a*cubic(2*t*b - 2)": lambda a, b: a * CUBIC(np.clip(2 * T * b - 2, KNOTS[0], KNOTS[-1])),
    "grid(a, t*b, t/a)": lambda a, b: np.array([on_grid(a, t * b, t / a) for t in T]),
    "a*cumsum(r^b)/total(exp(-b*t))": lambda a, b: a * np.cumsum(PULSE**b) / np.exp(-b * T).sum(),
    "integral(a*integral(r^b))": lambda a, b: integrate.cumulative_trapezoid(
        a * integrate.cumulative_trapezoid(PULSE**b, T, initial=0), T, initial=0
    ),
    "conv(r, a*exp(-(t - 1)/b)/2 - 0.1)": lambda a, b: np.convolve(
        PULSE, a * np.exp(-(T - 1) / b) / 2 - 0.1
    )[: T.size],
    "conv(exp(-t*a), conv(r, exp(-t*b)^2))": lambda a, b: np.convolve(
        np.exp(-T * a), np.convolve(PULSE, np.exp(-2 * T * b))
    )[: T.size],
    "conv(r^a, 1/(1 + b*t))": lambda a, b: np.convolve(PULSE**a, 1 / (1 + b * T))[: T.size],
    "conv_periodic(r^a, exp(-b*t/4))": lambda a, b: periodic(PULSE**a, np.exp(-b * T / 4)),
    "conv_periodic(r, a/(1 + b*t))": lambda a, b: periodic(PULSE, a / (1 + b * T)),
    "conv_same(if(t < 2, r, 0), a*cos(b*t))": lambda a, b: np.convolve(
        PULSE * (T < 2), a * np.cos(b * T), "same"
    ),
    "a*expconv(r, b)": lambda a, b: a * exponential_convolution(PULSE, b),
    "a*expconv(r, 40*b)": lambda a, b: a * exponential_convolution(PULSE, 40 * b),
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_an_operator_with_gaps_and_rows_out_of_order(formula, device):
    y = noisy(FORMULAS[formula](2.1, 0.7))
    y[[0, 40, 41]] = np.nan
    order = np.random.default_rng(2).permutation(T.size)
    tables = {
        "curves": {"line": (KNOTS, VALUES)},
        "splines": {"cubic": (KNOTS, VALUES), "grid": GRID},
    }
    found = superlin.curve_fit(
        formula,
        {"t": T[order], "r": PULSE[order]},
        np.tile(y[order], (19 if device == "cpu" else 2, 1)),
        {"a": 2, "b": 0.68},
        device=device,
        **tables,
    )
    assert found.device == device
    assert_as_scipy(found, FORMULAS[formula], y, [2, 0.68], -1)


@pytest.mark.parametrize("formula", [f for f in FORMULAS if "exp" in f or "sum" in f])
def test_whole_rows_in_order_give_the_bits_that_they_give_beside_a_gap(formula):
    y = np.tile(noisy(FORMULAS[formula](2.1, 0.7)), (2, 1))
    whole = superlin.curve_fit(formula, {"t": T, "r": PULSE}, y, {"a": 2, "b": 0.68})
    assert_as_scipy(whole, FORMULAS[formula], y[0], [2, 0.68], 0)
    y[1, 7] = np.nan
    mixed = superlin.curve_fit(formula, {"t": T, "r": PULSE}, y, {"a": 2, "b": 0.68})
    assert mixed.popt[0].tolist() == whole.popt[0].tolist()


PCHIP, UNIVARIATE = (
    interpolate.PchipInterpolator(KNOTS, VALUES),
    interpolate.UnivariateSpline(KNOTS, VALUES, s=0.1),
)
LINE = interpolate.interp1d(KNOTS, VALUES, fill_value="extrapolate")
FUNCTIONS = {
    "shifted places": lambda t, a, b: a * np.interp(t, T * b + 0.013, PULSE),
    "interpolated values": lambda t, a, b: np.interp(t, KNOTS, a * np.exp(-b * KNOTS)),
    "pchip": lambda t, a, b: a * PCHIP(t * b),
    "smoothing spline": lambda t, a, b: a * UNIVARIATE(t * b),
    "extrapolated line": lambda t, a, b: a * LINE(2 * t * b + 0.013),
    "spline made inside": lambda t, a, b: a * interpolate.interp1d(KNOTS, VALUES, "cubic")(t * b),
    "short kernel": lambda t, a, b: np.convolve(a * np.cos(b * t), [0.2, 0.5, 0.2, 0.1], "same"),
    "valid part": lambda t, a, b: np.append(
        np.convolve(a * np.cos(b * t), [1, 2, 1], "valid"), [a, b]
    ),
    "same length": lambda t, a, b: signal.fftconvolve(a * np.cos(b * t), PULSE**b, mode="same"),
    "padded fft": lambda t, a, b: fft.irfft(
        fft.rfft(a * np.exp(-b * t), 512) * fft.rfft(PULSE, 512)
    )[: t.size],
    "filter": lambda t, a, b: ndimage.gaussian_filter1d(a * np.cos(3 * b * t), 4.0),
    "finer grid": lambda t, a, b: (
        np.kron(np.eye(t.size), [0.5, 0.5]) @ (a * np.cos(b * np.linspace(0, 10, 2 * t.size)))
    ),
    "trapezoid": lambda t, a, b: a * np.exp(-b * t) / integrate.trapezoid(np.exp(-b * t), t),
    "gradient": lambda t, a, b: np.gradient(a * np.cos(b * t), t) + np.mean(np.exp(-b * t)),
    "largest": lambda t, a, b: a * t * np.exp(-b * t) / np.max(t * np.exp(-b * t)),
    "least on a finer grid": lambda t, a, b: (
        a * np.cos(b * t) + np.min(b * np.sin(a * np.arange(400) / 99))
    ),
    "distribution": lambda t, a, b: a * stats.gamma.cdf(t, a, scale=b) + stats.norm.pdf(t, 5, b),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_numpy_code_is_recorded(name):
    y = noisy(FUNCTIONS[name](T, 2.1, 0.7))
    found = superlin.curve_fit(FUNCTIONS[name], T, y, [2, 0.68], trace="only")
    assert_as_scipy(found, lambda a, b: FUNCTIONS[name](T, a, b), y, [2, 0.68])


@pytest.mark.parametrize("name", ["pchip", "same length"])
def test_a_covariance_matrix_needs_no_callback(name):
    sigma = 1e-3 * 0.8 ** np.abs(np.subtract.outer(*2 * [np.arange(T.size)]))
    y = np.random.default_rng(5).multivariate_normal(FUNCTIONS[name](T, 2.1, 0.7), sigma)
    y[3] = np.nan if name == "pchip" else y[3]
    found = superlin.curve_fit(FUNCTIONS[name], T, y, [2, 0.68], sigma, nan_policy="omit")
    known = ~np.isnan(y)
    white = np.linalg.inv(np.linalg.cholesky(sigma[known][:, known]))
    assert found.traced
    assert_as_scipy(
        found, lambda a, b: white @ FUNCTIONS[name](T, a, b)[known], white @ y[known], [2, 0.68]
    )


def test_a_shift_that_ends_on_a_corner():
    random = np.random.default_rng(3)
    reference = PULSE + random.normal(0, 0.003, T.size)
    y = reference + random.normal(0, 0.05, (200, T.size))
    found = superlin.curve_fit("a*r(t - s)", {"t": T, "r": reference}, y, [1, 0])
    assert found.success.all() and found.kink.any()
    for k in np.flatnonzero(found.kink):
        shapes = [np.interp(T - found.popt[k, 1] - step, T, reference) for step in (-1e-5, 1e-5)]
        assert all(y[k] @ y[k] - (u @ y[k]) ** 2 / (u @ u) > found.rss[k] for u in shapes)


def test_faulty_rows_fail_their_own_fit(device):
    t, r = np.tile(T, (3, 1)), np.tile(PULSE, (3, 1))
    t[0, 5] += 0.01
    r[2, 9] = np.nan
    y = np.tile(np.convolve(PULSE, np.exp(-T))[: T.size], (3, 1))
    with pytest.warns(RuntimeWarning, match="evenly spaced.*'r' has a gap at t = 0.6"):
        found = superlin.curve_fit(
            "conv(r, a*exp(-k*t))", {"t": t, "r": r}, y, [2, 2], device=device
        )
    assert found.status.tolist() == ["non_finite", "converged", "non_finite"]


def absorbed(t, ka, ke):
    t = np.maximum(t, 0)
    return ka / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))


def infused(t, k, length):
    return (np.exp(-k * np.maximum(t - length, 0)) - np.exp(-k * np.maximum(t, 0))) / (k * length)


def chain(a, b):
    return stats.poisson.pmf(59, 20 * a * T) * np.exp(-b * T)


SYSTEMS = {
    "u' = -a*u; y' = a*u - b*y; u(0) = 1e-9": lambda a, b: 1e-9 * absorbed(T, a, b),
    "u' = -1e7*a*u; v' = 1e7*a*u - b*v; u(0) = 1; y = a*v": lambda a, b: (
        a * absorbed(T, 1e7 * a, b)
    ),
    "d/dt(u) = a*v; d/dt(v) = -a*u; v(0) = b; y = u": lambda a, b: b * np.sin(a * T),
    "u' = -a*u; y' = a*u - y/2; dose u = 3, at = b, every = 4, count = 2": lambda a, b: (
        3 * (absorbed(T - b, a, 0.5) + absorbed(T - b - 4, a, 0.5))
    ),
    "y' = -a*y; dose y = amount, at = t + 0.01, over = b": lambda a, b: (
        2 * infused(T - 1.01, a, b) + 5 * infused(T - 6.01, a, b)
    ),
    "y' = -a*y + if(t < b, 1/b, 0)": lambda a, b: infused(T, a, b),
    "y' = a*r - b*y": lambda a, b: a * exponential_convolution(PULSE, b),
    "y' = a*ramp(t - b)": lambda a, b: (
        a * (np.maximum(T - b - 1, 0) ** 2 - np.maximum(T - b - 3, 0) ** 2) / 2
    ),
    "k = 20*a; u[1]' = -(k + b)*u[1];"
    "for(j = 2..60, u[j]' = k*u[j-1] - (k + b)*u[j]); u[1](0) = 1; y = u[60]": chain,
}


@pytest.mark.parametrize("formula", SYSTEMS)
@pytest.mark.parametrize("noise", [1e-2, 1e-6])
def test_an_ode_is_its_closed_form(formula, noise):
    amount = np.where(np.isclose(T, 1), 2, np.where(np.isclose(T, 6), 5, np.nan))
    y = noisy(SYSTEMS[formula](2.1, 0.71), noise)
    x, curves = {"t": T, "r": PULSE, "amount": amount}, {"ramp": ([1, 3], [0, 2])}
    found = superlin.curve_fit(formula, x, y, [2, 0.69], curves=curves)
    assert_as_scipy(found, SYSTEMS[formula], y, [2.1, 0.71])


@pytest.mark.parametrize("formula", list(SYSTEMS)[:-1])
def test_an_ode_on_a_gpu_is_its_closed_form(formula, emulated):
    amount = np.where(np.isclose(T, 1), 2, np.where(np.isclose(T, 6), 5, np.nan))
    y = noisy(SYSTEMS[formula](2.1, 0.71))
    x, curves = {"t": T, "r": PULSE, "amount": amount}, {"ramp": ([1, 3], [0, 2])}
    found = superlin.curve_fit(formula, x, y, [2, 0.69], curves=curves, device="cuda")
    assert found.device == "cuda"
    assert_as_scipy(found, SYSTEMS[formula], y, [2.1, 0.71])


@pytest.mark.parametrize(("time", "size"), [(1, 1), (1e-9, 1e4), (3600, 1e-6), (1e5, 1e9)])
def test_starts_are_guessed_in_any_units(time, size):
    t = np.geomspace(0.25, 24, 16)
    clean = integrate.odeint(
        lambda s, _: [-s[0], s[0] / 20 - 0.8 * s[1] / (2 + s[1])], [100, 0], [0, *t]
    )[1:, 1]
    drug = "gut' = -ka*gut; C' = ka*gut/V - Vm*C/(Km + C); gut(0) = 100; y = C"
    found = superlin.curve_fit(drug, t * time, noisy(clean * size, 1e-4))
    assert found.popt == pytest.approx(
        [1 / time, 20 / size, 0.8 * size / time, 2 * size], rel=0.01, abs=0
    )

    decay = np.convolve(PULSE, 4 * np.exp(-T / 0.5) + 2 * np.exp(-T / 2.5))[: T.size]
    y = noisy(np.tile(decay * size, (10, 1)), 1e-4)
    found = superlin.curve_fit("conv(r, a*exp(-t/u) + b*exp(-t/v))", {"t": T * time, "r": PULSE}, y)
    assert np.allclose(found.popt, [4 * size, 0.5 * time, 2 * size, 2.5 * time], 0.01, 0)


def test_robertsons_stiff_system():
    t = np.geomspace(1e-4, 1e5, 30)

    def second(k1, k3):
        def slopes(_, y):
            a, b, c = k1 * y[0], 3e7 * y[1] ** 2, k3 * y[1] * y[2]
            return [c - a, a - b - c, b]

        return (
            1e5
            * integrate.odeint(
                slopes, [1, 0, 0], [0, *t], tfirst=True, rtol=1e-12, atol=1e-18, mxstep=10**5
            )[1:, 1]
        )

    y = noisy(second(0.04, 1e4))
    formula = "A' = -k1*A + k3*B*C; B' = k1*A - k3*B*C - 3e7*B^2; C' = 3e7*B^2; A(0) = 1; y = 1e5*B"
    assert_as_scipy(
        superlin.curve_fit(formula, t, y, [0.1, 3e3]), second, y, [0.04, 1e4], diff_step=1e-5
    )


def test_a_fit_does_not_depend_on_its_neighbours():
    formula = "u' = -a*u; y' = a*u - b*y^2; u(0) = 1"
    y = noisy(absorbed(T, np.geomspace(1, 1e3, 21)[:, None], 0.5))
    starts = np.stack([np.geomspace(1, 1e3, 21), np.where(np.arange(21) % 5 == 1, -50, 1)], axis=-1)
    found = superlin.curve_fit(formula, T, y, starts)
    assert found.statuses["non_finite"] == 4
    for k in (0, 7, 19):
        assert (
            superlin.curve_fit(formula, T, y[k], starts[k]).popt.tolist() == found.popt[k].tolist()
        )


def test_each_curve_has_its_own_times_in_odeint():
    def model(t, a, k):
        return integrate.odeint(lambda y, now: np.cos(now) - k * y, a, t).ravel()

    t = T[::5] * np.array([[1], [0.5], [2]]) + [[0], [3], [-1]]
    y = noisy(np.array([model(row, 2, 0.7) for row in t]))
    found = superlin.curve_fit(model, t, y, [1, 1], trace="only")
    assert_as_scipy(found, lambda a, k: model(t[1], a, k), y[1], [2, 0.7], 1, diff_step=1e-4)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y' = -k*z[2]; z[1]' = 1", "'z\\[2\\]' has no derivative"),
        ("y' = -k*y; z(0) = 1", "'z' has no derivative"),
        ("y' = -k*y; dose gut = 1", "'gut', which is no state"),
        ("y' = -k*y; y(5) = 1", "before the start"),
        ("y' = k; set y = 0, when = y == 1", "'when' needs a comparison"),
        ("y' = k; dose y = 1, when = y < 1, over = 2", "happens at once"),
        ("y' = k; dose y = y, at = 1, over = 2", "infusion cannot depend on a state"),
        ("y' = k; dose y = 1, steady = 1", "needs its interval"),
        ("y' = -k*y; start steady, q = 0", "'q' is no parameter"),
        ("y' = -held(k)*y", "held takes a column"),
        ("y' = -k*cumsum(y)", "cannot have a sum"),
        ("for(j = 1..1001, u[j]' = k); y = u[1]", "limit of 1000"),
        ("y = k*1j*x", "real number is needed"),
        ("y ~ gauss(k, 1)", "unknown family"),
        ("y ~ binomial(k)", "binomial\\(trials, p\\)"),
    ],
)
def test_a_faulty_model_names_its_fault(formula, message):
    with pytest.raises(ValueError, match=message):
        superlin.curve_fit(formula, T, PULSE, [1])


# The same model as an ODE and as a convolution, each of which must do what its closed form does.
CLOSED = "y = a*(1 - exp(-k*x))/k + c"
STAGED = ["u' = a - k*u; y = u + c", "y = a*expconv(1, k) + c"]
FEATURES = {
    "no start": {"p0": None},
    "starts": {"starts": 8, "bounds": (1e-3, 1e3), "log_scale": ["a", "k"]},
    "bound": {"bounds": (-np.inf, {"k": 0.65})},
    "equality": {"constraints": "a/k + c == 44"},
    "shared": {"shared": "k"},
    "profile": {"intervals": "profile"},
    "poisson": {"loss": "poisson"},
    "robust": {"loss": "huber", "f_scale": 5},
    "spread": {"likelihood": "normal(fit, s*sqrt(fit))"},
    "prior": {"priors": {"c": "normal(5, 0.5)"}},
    "derived": {"derive": {"top": "a/k"}, "statistics": True},
    "single": {"precision": "single"},
    "gpu": {},
}
PAIRS = [
    (a, b)
    for a in FEATURES
    for b in FEATURES
    if a <= b and not {a, b} <= {"poisson", "robust", "spread"} or a == b
    if {a, b} not in ({"robust", "prior"}, {"starts", "bound"})
]


@pytest.mark.parametrize("formula", STAGED)
@pytest.mark.parametrize("pair", PAIRS, ids="+".join)
def test_stages_work_with_each_pair_of_features(formula, pair, request):
    if "gpu" in pair:
        request.getfixturevalue("emulated")
    t = T[::5]
    y = np.random.default_rng(4).poisson(40 * (1 - np.exp(-0.7 * t)) + 5, (3, t.size))
    options = {"p0": [25, 0.6, 4]} | FEATURES[pair[0]] | FEATURES[pair[1]]
    found = superlin.curve_fit(formula, t, y, device="cuda" if "gpu" in pair else "cpu", **options)
    want = superlin.curve_fit(CLOSED, t, y, **options)
    assert found.success.all() and want.success.all() and found.dof.tolist() == want.dof.tolist()
    assert np.all(np.abs(found.popt - want.popt) <= 0.015 * want.perr)
    if "shared" in pair and {"spread", "prior"} & set(pair):
        return  # With stages these errors come from the expected information, and not the Hessian.
    assert found.perr == pytest.approx(want.perr, rel=0.02)
    band, wanted = np.array(found.band(t)), np.array(want.band(t))
    assert band[:3] == pytest.approx(wanted[:3], rel=0.01, abs=0.02, nan_ok=True)
    # The least change can move a quantile of counts by a whole one.
    assert band[3:] == pytest.approx(
        wanted[3:], rel=0.01, abs=1 if "poisson" in pair else 0.02, nan_ok=True
    )
    if want.intervals is not None:
        assert np.all(np.abs(found.intervals - want.intervals) <= 0.03 * want.perr[..., None])


@pytest.mark.parametrize("shape", [(2, 3), (4, 9), (3, 2, 5), (6, 4, 4)])
def test_a_spline_on_a_small_grid_is_scipys_up_to_its_edges(shape):
    rng = np.random.default_rng(len(shape))
    grid = rng.random(shape) + 3 * np.indices(shape).sum(axis=0)
    places = rng.uniform(-1, np.array(shape)[:, None], (len(shape), 60))

    def model(_, *shifts):
        def at(place, values=grid):
            for count, x in zip(shape, place, strict=True):
                values = interpolate.CubicSpline(np.arange(count), values)(np.clip(x, 0, count - 1))
            return values

        return np.array([at(place) for place in places.T + shifts])

    names, truth = "uvw"[: len(shape)], np.full(len(shape), 0.1)
    y = rng.normal(model(None, *truth), 0.01)
    formula = f"g({', '.join(f'{name} + d{name}' for name in names)})"
    x = dict(zip(names, places, strict=True))
    found = superlin.curve_fit(formula, x, y, truth, splines={"g": grid})
    popt, pcov = optimize.curve_fit(model, None, y, truth, ftol=1e-14)
    assert found.popt == pytest.approx(popt, abs=1e-7)
    assert found.perr == pytest.approx(np.sqrt(np.diag(pcov)), rel=1e-4)

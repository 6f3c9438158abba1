"""The benchmark's problems, drawn from fixed seeds. steps.py names each function here."""

import numpy as np

from .bundle import sized
from .problems import Family, Fits, Population, Posteriors, Starts


def split(p):
    return [p[..., k, None] for k in range(p.shape[-1])]


def draw(curve, count, typical, noise):
    """Returns the curve; truths that vary by a tenth; starts up to 20% off; and noisy data."""
    random = np.random.default_rng(1)
    truth = typical * random.uniform(0.9, 1.1, (count, len(typical)))
    starts = truth * random.uniform(0.8, 1.2, truth.shape)
    return curve, truth, starts, random.normal(curve(np, truth), noise)


def spots(count=None):
    """Gaussian spots of 5 x 5 pixels."""
    v, u = np.divmod(np.arange(25.0), 5)

    def curve(xp, p):
        a, u0, v0, s, b = split(p)
        return a * xp.exp(-((u - u0) ** 2 + (v - v0) ** 2) / (2 * s**2)) + b

    return Fits(
        "a*exp(-((u - u0)^2 + (v - v0)^2)/(2*s^2)) + b",
        {"u": u, "v": v},
        *draw(curve, count or sized(1_000_000, 40), [500, 2, 2, 1, 10], 5),
        peer_count=200_000,
        in_cuda="Spot",
    )


def spots_single():
    fits = spots()
    fits.y = fits.y.astype(np.float32)
    fits.options = {"precision": "single"}
    return fits


def lifetimes():
    """Two exponentials and a background, through an instrument's response, in 256 channels."""
    t = np.arange(256) * 12.5 / 256
    response = np.exp(-(((np.arange(256) - 20) / 4) ** 2)) / 7.09
    spectrum = np.fft.rfft(response, 512)

    def curve(xp, p):
        a, fast, b, slow, c = split(p)
        decay = a * xp.exp(-t / fast) + b * xp.exp(-t / slow)
        return xp.fft.irfft(xp.fft.rfft(decay, 512) * spectrum)[..., :256] + c

    return Fits(
        "y = conv(irf, a*exp(-t/fast) + b*exp(-t/slow)) + c",
        {"t": t, "irf": response},
        *draw(curve, sized(100_000, 4), [400, 0.5, 200, 2.5, 5], 3),
        peer_count=20_000,
        in_cuda="Lifetimes",
    )


def drug_rate(xp, t, level, p):
    ka, volume, most, half = (p[..., k] for k in range(4))
    return 100 * ka * xp.exp(-ka * t) / volume - most * level / (half + level)


def drug():
    """A drug that is absorbed from the gut, and cleared by an enzyme that saturates."""
    times = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24])

    def curve(xp, p):
        # The midpoint rule, whose error is far below the noise.
        step, levels = 1 / 16, [xp.zeros(len(p))]
        for t in np.arange(0, times[-1], step):
            middle = levels[-1] + step / 2 * drug_rate(xp, t, levels[-1], p)
            levels.append(levels[-1] + step * drug_rate(xp, t + step / 2, middle, p))
        return xp.stack([levels[round(t / step)] for t in times], -1)

    return Fits(
        "gut' = -ka*gut; C' = ka*gut/V - Vm*C/(Km + C); gut(0) = 100; y = C",
        {"t": times},
        *draw(curve, sized(100_000, 4), [1, 20, 0.8, 2], 0.03),
        peer_count=20_000,
    )


def posterior(count=None):
    """Two exponentials in 64 points, at 1,000 effective draws."""
    t, noise = np.linspace(0, 10, 64), 0.02

    def curve(xp, p):
        a, fast, b, slow = split(p)
        return a * xp.exp(-t / fast) + b * xp.exp(-t / slow)

    return Posteriors(
        "a*exp(-t/fast) + b*exp(-t/slow)",
        {"t": t},
        *draw(curve, count or sized(2000, 1), [2, 0.4, 1, 3], noise),
        peer_count=2000,
        options={
            "sigma": np.full(t.size, noise),
            "absolute_sigma": True,
            "bounds": ([0, 0.01, 0, 1], [10, 1, 10, 20]),
            "intervals": "posterior",
            "draws": sized(1000, 200),
        },
    )


def population():
    """Subjects with three random effects, whose drug is absorbed and cleared at first order."""
    t, random = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24]), np.random.default_rng(1)

    def curve(xp, p):
        ka, k, volume = split(xp.exp(p))
        return 4 * ka / (volume * (ka - k)) * (xp.exp(-k * t) - xp.exp(-ka * t))

    means, sds, noise = np.array([0.5, -2.5, -0.8]), np.array([0.4, 0.25, 0.15]), 0.2
    own = random.normal(means, sds, (sized(10_000, 8), 3))
    return Population(
        "ka = exp(lka); k = exp(lk); y = 4*ka/(exp(lV)*(ka - k))*(exp(-k*t) - exp(-ka*t))",
        {"t": t},
        curve,
        truth=own,
        starts=np.broadcast_to([*means + 0.3, 1, 0.3, 0.3, 0.3], (len(own), 7)),
        y=random.normal(curve(np, own), noise),
        peer_count=0,
        options={"random": ["lka", "lk", "lV"]},
    )


def cluster(atoms, count, peer_count, **options):
    first, second = np.triu_indices(atoms, 1)

    def energy(xp, x):
        places = x.reshape(*x.shape[:-1], atoms, 3)
        inverse = ((places[..., first, :] - places[..., second, :]) ** 2).sum(-1) ** -3
        return 4 * (inverse**2 - inverse).sum(-1)

    square = " + ".join(f"(x[3*i-{k}] - x[3*j-{k}])^2" for k in (2, 1, 0))
    pairs = f"sum(i = 1..{atoms}, sum(j = i+1..{atoms}, 4*(d(i,j)^-6 - d(i,j)^-3)))"
    side = 0.55 * atoms ** (1 / 3)
    starts = np.random.default_rng(1).uniform(-side, side, (count, 3 * atoms))
    options["distinct"] = "value"
    return Starts(f"d(i,j) = {square}; {pairs}", energy, starts, peer_count, options)


def lj13():
    """13 Lennard-Jones atoms, with a warp for each start."""
    return cluster(sized(13, 5), sized(100_000, 4), 10_000)


def lj38():
    """38 atoms, which are too many variables for a warp, and so take the library path."""
    return cluster(sized(38, 4), sized(1000, 4), 1000, gpu_step="library")


def library(count=None):
    """A convex function with a dense Hessian, which cuSOLVER factorises."""
    n = sized(72, 6)
    first, second = np.triu_indices(n, 1)
    centres = np.sin(np.arange(1, n + 1))

    def value(xp, x):
        apart = x[..., first] - x[..., second]
        return xp.cosh(x - centres).sum(-1) + xp.sqrt(1 + apart**2).sum(-1) / n

    return Starts(
        f"sum(i = 1..{n}, cosh(x[i] - sin(i)))"
        f" + sum(i = 1..{n}, sum(j = i+1..{n}, sqrt(1 + (x[i] - x[j])^2)))/{n}",
        value,
        np.random.default_rng(1).uniform(-2, 2, (count or sized(10_000, 8), n)),
        peer_count=10_000,
        options={"gpu_step": "library"},
    )


def arm():
    """An arm of three links reaches each target, from as near to its rest as it can."""
    bounds = np.array([(-1.5, 1.5), (0.1, 1.7), (0, 2)])

    def hand(angles):
        return np.exp(1j * np.cumsum(angles, -1)) @ [1, 0.8, 0.6]

    targets = hand(np.random.default_rng(1).uniform(*bounds.T, (sized(1_000_000, 40), 3)))
    return Family(
        """(a - 0.3)^2 + (b - 0.8)^2 + (c - 0.8)^2
        subject to cos(a) + 0.8*cos(a + b) + 0.6*cos(a + b + c) == px
        subject to sin(a) + 0.8*sin(a + b) + 0.6*sin(a + b + c) == py""",
        {"px": targets.real, "py": targets.imag},
        lambda found: abs(hand(found.x) - targets),
        {"x0": [0.3, 0.8, 0.8], "bounds": bounds},
    )


def pendulum():
    """A pendulum is swung up from each of many states, by a torque that cannot lift it."""
    angles, speeds = np.random.default_rng(1).uniform(-1, 1, (2, sized(20_000, 3)))
    count = sized(50, 16)

    def gaps(found):
        """Between the states and a step of the Runge-Kutta rule from the ones before."""
        x, h = np.moveaxis(found.states, -1, 0), 2.5 / count
        slopes = [0]
        for share in (0, 0.5, 0.5, 1):
            a, w = x[..., :-1] + share * h * slopes[-1]
            slopes.append(np.array([w, -9.81 * np.sin(a) - 0.1 * w + found["u"]]))
        step = h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
        return abs(np.diff(x) - step).max((0, 2))

    return Family(
        f"""T = 2.5; control u, over = T, count = {count}
        a' = w; w' = -9.81*sin(a) - 0.1*w + u; a(0) = a0; w(0) = w0
        integral((a - pi)^2 + 0.1*w^2 + 0.05*u^2) + 50*(a(T) - pi)^2 + 5*w(T)^2""",
        {"a0": angles, "w0": speeds},
        gaps,
        {"bounds": (-6, 6)},
    )

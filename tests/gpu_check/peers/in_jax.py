"""Peers that JAX compiles for a whole batch: Optimistix, with diffrax, and Metropolis chains."""

import jax
import numpy as np
from jax import numpy as jnp

from ..bundle import is_emulated, sized
from ..case import quickest, report, skip, timed
from ..problems import Fits
from ..workloads import drug_rate


def measure(one, *batches):
    """Times `one` over the batches' rows. `kernel` leaves out the copies to and from the GPU."""
    jax.config.update("jax_enable_x64", batches[0].dtype == np.float64)
    if not is_emulated() and jax.default_backend() != "gpu":
        skip("this JAX has no CUDA")
    compiled = jax.jit(jax.vmap(one))
    cold, _ = timed(lambda: jax.device_get(compiled(*jax.device_put(batches))))
    warm, found = quickest(lambda: jax.device_get(compiled(*jax.device_put(batches))))
    there = jax.block_until_ready(jax.device_put(batches))
    kernel, _ = quickest(lambda: jax.block_until_ready(compiled(*there)))
    report(problems=len(batches[0]), cold=cold, warm=warm, kernel=kernel)
    return found


def conclude(right):
    """The summary charges a peer for each right answer, so it need not solve every problem."""
    report(right=right)
    assert right >= 0.5, f"only {right:.1%} of the peer's answers are right"


def least_squares(fits, curve):
    import lineax
    import optimistix

    y = fits.y[: fits.peer_count]
    # The normal equations are far quicker for a batch than the default, which is QR.
    normal = (
        {"linear_solver": lineax.Normal(lineax.Cholesky())} if hasattr(lineax, "Normal") else {}
    )
    solver = optimistix.LevenbergMarquardt(1e-3, 1e-3, **normal)

    def one(y, start):
        return optimistix.least_squares(
            lambda p, y: curve(p) - y, solver, start, y, max_steps=50, throw=False
        ).value

    found = measure(one, y, fits.starts[: len(y)].astype(y.dtype))
    conclude(fits.share_near(found, fits.solve("cpu", len(y))))


def by_optimistix(workload):
    import optimistix

    if isinstance(workload, Fits):
        return least_squares(workload, lambda p: workload.curve(jnp, p))

    def one(start):
        solver = optimistix.BFGS(1e-8, 1e-8)
        return optimistix.minimise(
            lambda x, _: workload.value(jnp, x), solver, start, max_steps=3000, throw=False
        ).value

    found = measure(one, workload.starts[: workload.peer_count])
    report(median_value=float(np.median(workload.value(np, workload.sample_of(found)))))
    conclude(float(workload.is_stationary(workload.sample_of(found)).mean()))


def by_diffrax(drug):
    import diffrax

    def curve(p):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, level, p: drug_rate(jnp, t, level, p)),
            diffrax.Tsit5(),
            t0=0.0,
            t1=drug.x["t"][-1],
            dt0=0.05,
            y0=jnp.zeros(()),
            args=p,
            saveat=diffrax.SaveAt(ts=drug.x["t"]),
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-7),
            adjoint=diffrax.ForwardMode(),
            max_steps=256,
            throw=False,
        ).ys

    least_squares(drug, curve)


def by_metropolis(fits):
    """Random-walk chains, which are handed the mode and the covariance there."""
    chains, steps, draws = 16, sized(1500, 600), fits.options["draws"]
    lower, upper = map(np.array, fits.options["bounds"])

    def one(y, mode, root, seed):
        def log_density(p):
            misfit = (fits.curve(jnp, p) - y) / fits.options["sigma"]
            is_inside = ((p > lower) & (p < upper)).all(-1)
            return jnp.where(is_inside, -0.5 * (misfit**2).sum(-1), -jnp.inf)

        def moves(key):
            return jax.random.normal(key, (chains, mode.size)) @ root.T

        def step(state, key):
            p, density, sums, squares = state
            move_key, choice_key = jax.random.split(key)
            trial = p + 2.38 / mode.size**0.5 * moves(move_key)
            tried = log_density(trial)
            taken = jnp.log(jax.random.uniform(choice_key, (chains,))) < tried - density
            p, density = jnp.where(taken[:, None], trial, p), jnp.where(taken, tried, density)
            return (p, density, sums + p, squares + p * p), None

        keys = jax.random.split(jax.random.key(seed), steps + 1)
        p = mode + moves(keys[0])
        _, _, sums, squares = jax.lax.scan(step, (p, log_density(p), 0 * p, 0 * p), keys[1:])[0]
        means = sums / steps
        variance = squares.mean(0) / steps - means.mean(0) ** 2
        return means.mean(0), variance, means.var(0, ddof=1) / chains

    y = fits.y[: fits.peer_count]
    on_cpu = fits.solve("cpu", len(y))
    roots = np.linalg.cholesky(on_cpu.pcov)
    mean, variance, of_mean = measure(one, y, on_cpu.popt, roots, np.arange(len(y)))
    # A problem is the asked number of effective draws, of the parameter that mixes worst.
    effective = float(1 / (of_mean / variance).mean(0).max())
    report(effective_draws=effective, problems=max(1, round(len(y) * effective / draws)))
    conclude(fits.share_alike(mean, np.sqrt(variance), on_cpu))

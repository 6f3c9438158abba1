"""The time for an effective draw of the worst parameter, in fits of two exponentials.

Run it under `taskset -c 0`, which holds JAX to one core too. The peers start at the mode, and
BlackJAX is handed the covariance there as its metric, in place of a warm-up.
"""

from typing import Any

import arviz
import blackjax
import emcee
import jax
import numpy as np
import superlin
from timing import show, timed

jax.config.update("jax_enable_x64", True)
T, NOISE, TRUTH = np.linspace(0, 10, 64), 0.02, np.array([2, 0.4, 1, 3])
LOWER, UPPER = np.array([0, 0.01, 0, 1]), np.array([10, 1, 10, 20])


def decay(t: Any, a: Any, fast: Any, b: Any, slow: Any) -> Any:
    return a * np.e ** (-t / fast) + b * np.e ** (-t / slow)


def log_density(xp: Any, p: Any, y: Any) -> Any:
    a, fast, b, slow = (p[..., k, None] for k in range(4))
    misfit = (a * xp.exp(-T / fast) + b * xp.exp(-T / slow) - y) / NOISE
    return xp.where(((p > LOWER) & (p < UPPER)).all(-1), -0.5 * (misfit**2).sum(-1), -xp.inf)


def worst_size(chains: Any) -> float:
    return min(float(arviz.ess(chains[..., k])) for k in range(4))


def by_emcee(y: Any, mode: Any) -> Any:
    sampler = emcee.EnsembleSampler(32, 4, lambda p: log_density(np, p, y), vectorize=True)
    sampler.run_mcmc(np.random.default_rng(1).normal(mode, 1e-3 * mode, (32, 4)), 2000)
    return sampler.get_chain(discard=300).swapaxes(0, 1)


def by_blackjax(key: Any, y: Any, mode: Any, covariance: Any) -> Any:
    nuts = blackjax.nuts(lambda p: log_density(jax.numpy, p, y), 0.7, covariance)

    def step(state: Any, key: Any) -> Any:
        state = nuts.step(key, state)[0]
        return state, state.position

    return jax.lax.scan(step, nuts.init(mode), jax.random.split(key, 1000))[1]


def main() -> None:
    y = np.random.default_rng(0).normal(decay(T, *TRUTH), NOISE, (1000, T.size))
    model, sigma = "a*exp(-t/fast) + b*exp(-t/slow)", np.full(T.size, NOISE)
    seconds, found = timed(
        lambda: superlin.curve_fit(
            model,
            {"t": T},
            y,
            TRUTH,
            sigma,
            True,
            bounds=(LOWER, UPPER),
            intervals="posterior",
            threads=1,
        )
    )
    ours = seconds / np.min([summary.ess for summary in found.posterior.values()], axis=0).sum()
    spreads = np.stack([summary.sd for summary in found.posterior.values()], axis=1)

    def compare(peer: str, seconds: float, fits: Any) -> None:
        ratio = np.mean([chains.std((0, 1)) for chains in fits] / spreads[: len(fits)])
        show(
            "An effective draw",
            ours,
            peer,
            seconds / sum(map(worst_size, fits)),
            f"spreads in the ratio {ratio:.3f}",
        )

    compare("emcee", *timed(lambda: [by_emcee(y[k], found.popt[k]) for k in range(4)]))
    inputs = (jax.random.split(jax.random.key(0), 100), y[:100], found.popt[:100], found.pcov[:100])
    compiled = jax.jit(jax.vmap(by_blackjax)).lower(*inputs).compile()
    compare("BlackJAX", *timed(lambda: np.asarray(compiled(*inputs))[:, None]))


if __name__ == "__main__":
    main()

"""A likelihood with any set of features, and its answers from SciPy's densities.

The oracle has the curve in closed form, removes the equality by a change of variables, takes the
Hessian by differences of values, and integrates the posterior by importance sampling.
"""

import numpy as np
from scipy import optimize, stats

T, CURVES, PRODUCT = np.linspace(0, 4, 40), 2, 60
PULSE = np.exp(-((T - 0.3) ** 2) / 0.05) / 3
# As superlin writes each, as SciPy has it, and the true spread or shape.
FAMILIES = {
    "normal": ("normal({}, s)", stats.norm, 1.5),
    "student": ("student(4, {}, s)", lambda m, s: stats.t(4, m, s), 1.5),
    "negbinomial": ("negbinomial({}, s)", lambda m, s: stats.nbinom(s, s / (s + m)), 2),
    "logpdf": ("logpdf(-(y - {0})/s - exp(-(y - {0})/s) - log(s))", stats.gumbel_r, 1.5),
}
FEATURES = "ode convolution shared equality inequality bounds prior gaps".split()


class Likelihood:
    def __init__(self, features, seed):
        self.has, random = set(features).__contains__, np.random.default_rng(seed)
        self.family = next((name for name in FAMILIES if self.has(name)), "normal")
        self.text, self.make, spread = FAMILIES[self.family]
        self.truth = np.array([[100, 0.6, spread]] * CURVES)
        self.y = self.make(self.curve(self.truth), spread).rvs(random_state=random) + 0.0
        if self.has("gaps"):
            self.y[0, 3::5] = self.y[1, 30:] = np.nan
        self.group = list(range(CURVES if self.has("shared") else 1))
        # The unknowns of the first group of curves, by curve and parameter.
        place = np.arange(3 * len(self.group)).reshape(-1, 3)
        place[:, 1] = 1
        if self.has("equality"):
            place[:, 0] = 1
        _, self.first, self.place = np.unique(place, return_index=True, return_inverse=True)
        self.first[self.place.reshape(-1, 3)[0, 1]] = 1
        self.place = self.place.reshape(-1, 3)

    def curve(self, rows):
        decay = rows[..., :1] * np.exp(-rows[..., 1:2] * T)
        lags = np.arange(T.size) - np.arange(T.size)[:, None]
        return decay @ np.where(lags >= 0, PULSE[lags], 0) + 5 if self.has("convolution") else decay

    def arguments(self):
        decay = "u" if self.has("ode") else "a*exp(-k*t)"
        mean = f"(conv(pulse, {decay}) + 5)" if self.has("convolution") else decay
        formula = "u' = -k*u; u(0) = a; " * self.has("ode") + "y ~ " + self.text.format(mean)
        options = {
            "p0": dict(zip("aks", self.truth[0] * 1.02, strict=True)),
            "priors": {"k": "lognormal(log(0.6), 0.02)"} if self.has("prior") else None,
            "bounds": (None, {"k": 0.65}) if self.has("bounds") else None,
            "constraints": [f"a*k == {PRODUCT}"] * self.has("equality")
            + ["a <= 105"] * self.has("inequality"),
            "shared": ["k"] * self.has("shared"),
        }
        return (formula, {"t": T, "pulse": PULSE}, self.y), options

    def unknowns(self, rows):
        return rows[self.group].ravel()[self.first]

    def rows(self, unknowns):
        rows = unknowns[..., self.place]
        if self.has("equality"):
            rows[..., 0] = PRODUCT / rows[..., 1]
        return rows

    def cost(self, unknowns):
        """-log L with the prior, for each row of unknowns."""
        rows, y = self.rows(unknowns), self.y[self.group]
        frozen = self.make(self.curve(rows), np.abs(rows[..., 2:]))
        each = frozen.logpmf(y) if self.family == "negbinomial" else frozen.logpdf(y)
        prior = stats.lognorm.logpdf(rows[..., 0, 1], 0.02, scale=0.6) if self.has("prior") else 0
        return -np.where(np.isnan(y), 0, each).sum((-1, -2)) - prior

    def room(self, unknowns):
        """Each entry is negative outside a bound or an inequality."""
        rows = self.rows(unknowns)
        limits = [105 if self.has("inequality") else 1e3, 0.65 if self.has("bounds") else 1e3]
        return np.concatenate([limits[0] - rows[..., 0], 100 * (limits[1] - rows[..., 1])], -1)

    def covariance(self, unknowns):
        moves = np.diag(unknowns * 1e-4)
        corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
        hessian = sum(
            w * self.cost(unknowns + u * moves + v * moves[:, None]) for u, v, w in corners
        )
        return moves @ np.linalg.inv(hessian / 4) @ moves

    def errors(self, unknowns):
        errors = np.sqrt(np.diag(self.covariance(unknowns)))[self.place]
        if self.has("equality"):
            errors[:, 0] *= PRODUCT / unknowns[self.place[0, 1]] ** 2
        return errors

    def least_cost(self, unknowns, scales, held=None):
        moves = np.diag(scales)[np.arange(scales.size) != held]

        def cost(z):
            steps = np.r_[np.zeros((1, z.size)), 1e-5 * np.eye(z.size), -1e-5 * np.eye(z.size)]
            values = self.cost(unknowns + (z + steps) @ moves)
            return values[0], (values[1 : 1 + z.size] - values[1 + z.size :]) / 2e-5

        inside = {"type": "ineq", "fun": lambda z: self.room(unknowns + z @ moves) + 1e-7}
        return optimize.minimize(
            cost, np.zeros(len(moves)), jac=True, constraints=inside, tol=1e-8
        ).fun

    def posterior(self, unknowns):
        """The mean and the standard deviation of each curve's parameters."""
        proposal = stats.multivariate_t(unknowns, 1.5 * self.covariance(unknowns), df=5, seed=0)
        draws = proposal.rvs(10_000)
        logs = self.cost(unknowns) - self.cost(draws) - proposal.logpdf(draws)
        is_inside = (self.room(draws) >= 0).all(-1) & (draws > 0).all(-1)
        weights, rows = np.where(is_inside, np.exp(logs), 0), self.rows(draws)
        mean = np.average(rows, 0, weights)
        return mean, np.sqrt(np.average((rows - mean) ** 2, 0, weights))

"""A batch of fits with any set of features, and its answer by SciPy on the stacked problem.

The oracle counts time from the first point, takes derivatives by differences, and removes the
constraint by a change of variables, so it shares none of superlin's numerics.
"""

import numpy as np
from scipy import optimize, special, stats

LOSSES = ("poisson", "huber", "cauchy", "soft_l1", "arctan")
OTHERS = "bounds equality inequality shared kink no_start offset ragged single".split()
CURVES, POINTS, NOISE, RATIO = 3, 60, 3.0, 200
# The loss's slope, divided by the residual, as a function of (residual / scale)^2.
WEIGHTS = {
    "linear": np.ones_like,
    "huber": lambda u: 1 / np.sqrt(np.maximum(u, 1)),
    "cauchy": lambda u: 1 / (1 + u),
    "soft_l1": lambda u: 1 / np.sqrt(1 + u),
    "arctan": lambda u: 1 / (1 + u**2),
}
RHOS = {
    "linear": lambda u: u,
    "huber": lambda u: np.where(u < 1, u, 2 * np.sqrt(u) - 1),
    "cauchy": np.log1p,
    "soft_l1": lambda u: 2 * (np.sqrt(1 + u) - 1),
    "arctan": np.arctan,
}


class Problem:
    def __init__(self, features, seed):
        self.features, rng = set(features), np.random.default_rng(seed)
        self.loss = next((loss for loss in LOSSES if loss in features), "linear")
        self.origin = 1.7e9 if "offset" in features else 0.0
        self.names = ["a", "tau", "c", "d"] + ["h", "b"] * ("kink" in features)
        self.n, self.scale = len(self.names), 3 * NOISE
        self.time = np.linspace(0, 12, POINTS)
        self.truth = np.array([300, 1.5, 60, 2, 40, 8.1])[: self.n] * np.ones((CURVES, 1))
        self.truth[:, 2:] *= rng.uniform(0.9, 1.1, (CURVES, self.n - 2))
        clean = np.array([self.curve(row) for row in self.truth])
        self.y = rng.poisson(clean) + 0.0 if self.loss == "poisson" else rng.normal(clean, NOISE)
        if self.loss in LOSSES[1:]:
            self.y[:, 7::13] += 12 * NOISE * rng.choice([-1, 1], self.y[:, 7::13].shape)
        for k in range(CURVES * ("ragged" in features)):
            self.y[k, POINTS - 3 * k :] = np.nan
        self.known = ~np.isnan(self.y)
        # The unknowns of the stacked problem, by curve and parameter; -1 where there is none.
        self.place = np.arange(CURVES * self.n).reshape(CURVES, self.n)
        if "shared" in features:
            self.place[:, 1] = 1
        if "equality" in features:
            self.place[:, 0] = -1

    def curve(self, p):
        t = self.time
        hinge = p[4] * np.maximum(t - p[5], 0) if self.n > 4 else 0
        return p[0] * np.exp(-t / p[1]) + p[2] + p[3] * t + hinge

    def to_user(self, rows):
        rows = rows.copy()
        rows[:, 2] -= rows[:, 3] * self.origin
        rows[:, 5:] += self.origin
        return rows

    def from_user(self, rows):
        rows = rows.copy()
        rows[:, 2] += rows[:, 3] * self.origin
        rows[:, 5:] -= self.origin
        return rows

    def arguments(self):
        has = self.features.__contains__
        formula = f"a*exp(-(x - {self.origin})/tau) + c + d*x" + " + h*max(x - b, 0)" * has("kink")
        x, y = self.origin + self.time, self.y
        if has("ragged"):
            x, y = [x[known] for known in self.known], [row[~np.isnan(row)] for row in y]
        relation = "==" if has("equality") else "<="
        options = {
            "p0": None if has("no_start") else self.to_user(self.truth * 1.04),
            "loss": self.loss,
            "f_scale": self.scale,
            "bounds": ({"tau": 1.51}, None) if has("bounds") else None,
            "constraints": [f"a {relation} {RATIO}*tau"] * (has("equality") or has("inequality")),
            "shared": ["tau"] * has("shared"),
            "precision": "single" if has("single") else "double",
            "derive": {"middle": f"c + d*{self.origin + 6}"},
        }
        return (formula, x, y), options

    def groups(self):
        """The curves that are fitted together."""
        return [list(range(CURVES))] if "shared" in self.features else [[k] for k in range(CURVES)]

    def residuals(self, rows, group):
        mean, y = np.array([self.curve(row) for row in rows]), self.y[group]
        if self.loss == "poisson":
            gap = np.sign(mean - y) * np.sqrt(2 * special.kl_div(y, np.maximum(mean, 1e-9)))
        else:
            gap = (
                np.sign(mean - y)
                * self.scale
                * RHOS[self.loss]((mean - y) ** 2 / self.scale**2) ** 0.5
            )
        return gap[self.known[group]]

    def _unknowns(self, rows, group):
        """Returns them, and the function that makes rows of them. `a` is RATIO * tau less one."""
        used, at = np.unique(self.place[group], return_inverse=True)
        at, values = at.reshape(len(group), self.n), np.zeros(used.size)
        values[at] = rows
        values[at[:, 0]] = RATIO * rows[:, 1] - rows[:, 0]

        def rows_of(values):
            rows = values[at]
            rows[:, 0] = RATIO * rows[:, 1] - (0 if "equality" in self.features else rows[:, 0])
            return rows

        return values, at, used >= 0, rows_of

    def least_cost(self, rows, group, held=None):
        """From these rows, with the first curve's parameter `held` where it is."""
        values, at, is_free, rows_of = self._unknowns(rows, group)
        lower = np.full(values.size, -np.inf)
        lower[at[:, 0]] = 0 if "inequality" in self.features else -np.inf
        lower[at[:, 1]] = 1.51 if "bounds" in self.features else -np.inf
        if held is not None:
            is_free[at[0, held]] = False

        def residuals(free):
            values[is_free] = free
            return self.residuals(rows_of(values), group)

        start = np.maximum(values, lower + 1e-9)[is_free]
        bounds = lower[is_free], np.inf
        tight = {"xtol": 1e-12, "ftol": 1e-12, "gtol": 1e-12, "max_nfev": 60}
        return (
            2 * optimize.least_squares(residuals, start, bounds=bounds, x_scale="jac", **tight).cost
        )

    def errors(self, rows, group):
        """Of a, tau, d and `middle` in each curve; and the rise that ends a profile."""
        values, _, is_free, rows_of = self._unknowns(rows, group)
        known = self.known[group]

        def slopes(f):
            moves = np.eye(values.size)[is_free] * 1e-6
            return np.array([f(rows_of(values + d)) - f(rows_of(values - d)) for d in moves]) / 2e-6

        def means(rows):
            return np.array([self.curve(row) for row in rows])[known]

        jacobian, gap = slopes(means), means(rows) - self.y[group][known]
        dof = gap.size - is_free.sum()
        if self.loss == "poisson":
            weight, variance, rise = 1 / means(rows), 1, stats.norm.ppf(0.975) ** 2
        else:

            def psi(r):
                return r * WEIGHTS[self.loss]((r / self.scale) ** 2)

            bend = (psi(gap + 1e-7) - psi(gap - 1e-7)) / 2e-7
            correction = 1 + is_free.sum() / gap.size * bend.var() / bend.mean() ** 2
            variance = correction**2 * (psi(gap) ** 2).sum() / dof / bend.mean() ** 2
            weight = psi(gap) / gap / (psi(gap) / gap).mean()
            rise = stats.t.ppf(0.975, dof) ** 2 * variance * bend.mean()
        covariance = variance * np.linalg.inv(jacobian * weight @ jacobian.T)
        wanted = slopes(lambda rows: np.c_[rows[:, [0, 1, 3]], rows[:, 2] + 6 * rows[:, 3]])
        return np.sqrt(np.einsum("ikq,ij,jkq->kq", wanted, covariance, wanted)), rise

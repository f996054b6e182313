"""A front by a sweep of SciPy's SLSQP in float64: the true front, and a rival for the default."""

import heapq
import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.linalg import qr
from scipy.optimize import minimize

# An end of the front gives the other objectives this weight, so that it is properly optimal.
_END_WEIGHT = 1e-4


class Sweep:
    """Solves in the unit box, with every function divided by its gradient's norm at the start.

    `log` has the values, reverse passes and objectives so far at each solution. A gradient of
    the objective costs one pass, and each constraint's costs another.
    """

    def __init__(self, problem, seed, precision):
        self.problem, self.precision = problem, precision
        lower, width = np.asarray(problem.lower), np.asarray(problem.upper - problem.lower)

        def values(u):
            x = lower + width * u
            return jnp.append(problem.flip(problem.evaluate(x)), problem.signed_constraints(x))

        self.raw, self.raw_jacobian = jax.jit(values), jax.jit(jax.jacrev(values))
        # From a start anywhere in the box, SLSQP finds no feasible point of some problems.
        self.start = np.random.default_rng(seed).uniform(0.4, 0.6, problem.n_var)
        self.norms = np.linalg.norm(self.raw_jacobian(self.start), axis=1)
        # SLSQP fails on equalities that depend on each other, so it gets only independent ones.
        rows = problem.n_obj + np.flatnonzero(problem.is_equality)
        _, triangle, order = qr(
            (self.raw_jacobian(self.start)[rows] / self.norms[rows, None]).T, pivoting=True
        )
        self.equalities = rows[order[np.abs(np.diag(triangle)) > 1e-9]]
        self.calls, self.passes, self.log = 1, len(self.norms), []

    def solve(self, start, weights, caps=None):
        """The least weighted sum, with the first objective at most `caps` if that is given."""
        problem, m, seen = self.problem, self.problem.n_obj, {}
        rows = np.eye(len(self.norms)) / self.norms
        aim, equalities = weights @ np.eye(m, len(rows)), rows[self.equalities]
        inequalities = np.vstack([rows[m:][~problem.is_equality], rows[: caps is not None]])
        limits = np.zeros(len(inequalities))
        if caps is not None:
            limits[-1] = caps / self.norms[0]

        def at(fn, u):
            if seen.get(fn, (None,))[0] != u.tobytes():
                seen[fn] = u.tobytes(), np.asarray(fn(u))
                self.calls += fn is self.raw
                self.passes += (fn is not self.raw) * (1 + len(equalities) + len(inequalities))
            return seen[fn][1]

        def constraint(kind, matrix, limit):
            return {
                "type": kind,
                "fun": lambda u: limit - matrix @ at(self.raw, u),
                "jac": lambda u: -matrix @ at(self.raw_jacobian, u),
            }

        # Just inside the inequalities, since SLSQP meets them only up to its precision.
        parts = [("eq", equalities, 0), ("ineq", inequalities, limits - 10 * self.precision)]
        u = minimize(
            lambda u: aim @ at(self.raw, u),
            start,
            jac=lambda u: aim @ at(self.raw_jacobian, u),
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[constraint(*part) for part in parts if len(part[1])],
            options={"ftol": self.precision, "maxiter": 500},
        ).x
        values = at(self.raw, u)
        if (problem.excess(values[m:]) <= 0).all():
            self.log.append((self.calls, self.passes, values[:m]))
        return u, values[:m]

    def ends(self):
        """Each objective's least point, and the ranges between those."""
        m, span = self.problem.n_obj, self.norms[: self.problem.n_obj]
        starts = [self.start] * m
        for _ in range(2):
            ends = [
                self.solve(u, (np.eye(m)[i] + _END_WEIGHT) / span) for i, u in enumerate(starts)
            ]
            starts, span = [u for u, _ in ends], np.ptp([f for _, f in ends], axis=0)
        return ends, span

    def curve(self, count, passes):
        """Two objectives: halve the widest gap, by a cap on the first objective."""
        (left, right), span = self.ends()
        order, gaps = itertools.count(), []

        def note(a, b):
            heapq.heappush(gaps, (-np.abs((a[1] - b[1]) / span).prod(), next(order), a, b))

        note(left, right)
        while next(order) < 3 * count and self.passes < passes:
            *_, a, b = heapq.heappop(gaps)
            middle = self.solve((a[0] + b[0]) / 2, np.array([0, 1]) / span, (a[1][0] + b[1][0]) / 2)
            note(a, middle)
            note(middle, b)

    def surface(self, count, passes):
        """Three objectives and a convex front: weighted sums, each begun at the nearest one."""
        ends, span = self.ends()
        done, points = list(np.eye(3)), [u for u, _ in ends]
        side = int((2 * count) ** 0.5) - 1
        lattice = np.array(
            [(i, j, side - i - j) for i in range(side + 1) for j in range(side + 1 - i)]
        )
        for weights in np.random.default_rng(0).permutation(lattice / side):
            if self.passes < passes:
                nearest = np.abs(np.array(done) - weights).sum(axis=1).argmin()
                points.append(self.solve(points[nearest], (weights + _END_WEIGHT) / span)[0])
                done.append(weights)
        self.solved = np.array(done)[3:], np.array(points)[3:]

    def run(self, count, passes=np.inf):
        (self.curve if self.problem.n_obj == 2 else self.surface)(count, passes)
        return self.log


def true_front(build):
    """Many solutions to a high precision. A curve is filled in with straight lines, and a surface
    with the points between its solutions, which are feasible since its problem is convex.
    """
    with jax.enable_x64(True):
        problem = build()
        count = 700 if problem.n_obj > 2 else 120 if problem.n_var <= 100 else 50
        sweep = Sweep(problem, 0, 1e-10)
        f = moocore.filter_dominated(np.array([f for *_, f in sweep.run(count)]))
        if problem.n_obj > 2:
            between = np.random.default_rng(0).dirichlet(np.full(3, 0.7), 300_000)
            u = LinearNDInterpolator(sweep.solved[0][:, :2], sweep.solved[1])(between[:, :2])
            filling = np.asarray(jax.vmap(sweep.raw)(u[np.isfinite(u[:, 0])]))[:, :3]
            return moocore.filter_dominated(np.vstack([f, filling]))
    f = f[np.argsort(f[:, 0])]
    return np.linspace(f[:-1], f[1:], 50).reshape(-1, 2)

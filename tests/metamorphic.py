"""A model's answer must not depend on its units or its origin, nor on what was solved before it.

Each seed draws a small model in sane units, and Clarabel finds its status and value. The same model is
then written in other units and solved by us, cold, and warm after a solve on data of another scale.
Run `python -m metamorphic FIRST LAST` in this folder for the counts over many seeds. With `nonconvex` after
those, the models are the ones of `stationary_starts.py`.
"""

import sys
import warnings
from collections import Counter
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import stationary_starts

import cvxppg as ppg

DECADES = 8
# A shift of 1e8 leaves eight digits of the data, and the value depends on their last few.
VALUE_TOLERANCE = 1e-4
VIOLATION_TOLERANCE = 1e-4
MOST_ITERATIONS = 6000


@dataclass
class Units:
    """x = columns·(u + shift) for the sane variable u. `data` is 1, but for the solve before a warm one."""

    columns: np.ndarray
    shift: np.ndarray
    rows: np.ndarray
    objective: float
    constant: float
    offsets: np.ndarray  # added to the columns of a design that has an intercept

    @staticmethod
    def sane(n, m):
        return Units(np.ones(n), np.zeros(n), np.ones(m), 1.0, 0.0, np.zeros(n))

    @staticmethod
    def drawn(rng, n, m):
        def sizes(count, low=-DECADES):
            common, apart = rng.random(2) < 0.6
            powers = rng.uniform(low, DECADES, count if apart else 1)
            return 10 ** (powers * (common or apart)) * np.ones(count)

        def moved(count):
            return sizes(count, 0) * rng.choice([-1, 1], count) * (rng.random() < 0.5)

        shift, offsets = moved(n), moved(n)
        # Both at once would leave no digit of the data.
        offsets *= not shift.any()
        objective = sizes(1)[0]
        return Units(
            sizes(n), shift, sizes(m), objective, objective * moved(1)[0] * (rng.random() < 0.3), offsets
        )


class Family:
    """The random data of one model, which `build` writes in any units."""

    LOSSES = ("squares", "absolute", "huber", "norm", "logistic", "hinge", "linear", "quadratic", "largest")
    PENALTIES = ("none", "none", "l1", "ridge", "fused", "mcp")
    SETS = ("none", "bounds", "equalities", "inequalities", "sparse", "ball", "parabola", "exponential")
    CHANCES = (0.16, 0.16, 0.16, 0.16, 0.12, 0.12, 0.08, 0.04)  # the last two are much the dearest to solve

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.n, self.m = n, m = int(rng.integers(2, 12)), int(rng.integers(1, 10))
        self.loss, self.penalty = rng.choice(self.LOSSES), rng.choice(self.PENALTIES)
        self.sets = set(rng.choice(self.SETS, 2, p=self.CHANCES))
        self.fate = rng.choice(["any"] * 9 + ["infeasible"])
        self.inside, count = rng.standard_normal(n), 8 * n + 20
        self.X, self.A = rng.standard_normal((count, n)), rng.standard_normal((m, n))
        self.y = self.X @ rng.standard_normal(n) / n**0.5 + rng.standard_normal(count)
        self.cost, self.slack = rng.standard_normal(n), rng.uniform(0.1, 1, m)
        self.sparse = self.A * (rng.random((m, n)) < 2.5 / n)
        if self.penalty == "mcp":  # so weakly concave that the whole stays convex
            self.loss = "squares"

    def build(self, units, data=1.0, convex=False):
        """The problem, its variable, and the sane variable as an expression."""
        x = cp.Variable(self.n)

        def times(M):
            return (M / units.columns) @ x - M @ units.shift

        u = times(np.eye(self.n))
        cost = self._loss(times, units, data) + self._penalty(u, convex, times)
        rows = [row for name in sorted(self.sets) for row in self._rows(name, times, x, units, data)]
        if self.fate == "infeasible":
            both = np.vstack([self.A, -self.A.sum(axis=0)])
            rows.append(times(both * np.append(units.rows, 1)[:, None]) <= -np.append(units.rows, 1))
        return cp.Problem(cp.Minimize(units.objective * cost + units.constant), rows), x, u

    def _loss(self, times, units, data):
        if self.loss == "linear":
            return times(self.cost)
        if self.loss == "quadratic":
            return cp.sum_squares(times(self.X[: self.n // 2 + 1])) + data * times(self.cost)
        score, count = times(self.X + units.offsets) + cp.Variable(), self.y.size
        margin, residual = cp.multiply(np.sign(self.y), score), score - data * self.y
        return {
            "squares": lambda: cp.sum_squares(residual) / count,
            "absolute": lambda: cp.norm1(residual) / count,
            "huber": lambda: cp.sum(cp.huber(residual)) / count,
            "norm": lambda: cp.norm(residual),
            "largest": lambda: cp.norm_inf(residual),
            "logistic": lambda: cp.sum(cp.logistic(-margin)) / count,
            "hinge": lambda: cp.sum(cp.pos(1 - margin)) / count,
        }[self.loss]()

    def _penalty(self, u, convex, times):
        if self.penalty == "mcp":
            eta, theta = 0.2, 20.0
            if not convex:
                return cp.sum(ppg.mcp(u, eta, theta))
            return eta * cp.norm1(u)  # less a quadratic, which `reference` takes off
        return {
            "none": lambda: 0,
            "l1": lambda: 0.2 * cp.norm1(u),
            "ridge": lambda: 0.2 * cp.sum_squares(u),
            "fused": lambda: 0.2 * cp.norm1(times(np.diff(np.eye(self.n), axis=0))),
        }[self.penalty]()

    def _rows(self, name, times, x, units, data):
        inside, scale = data * self.inside, units.rows
        if name == "none":
            return []
        if name == "bounds":
            return [
                x >= cp.multiply(units.columns, inside - 1 + units.shift),
                x <= cp.multiply(units.columns, inside + 1 + units.shift),
            ]
        if name == "equalities":
            some = slice(min(self.m, self.n // 3 + 1))
            return [times(scale[some, None] * self.A[some]) == (scale[some, None] * self.A[some]) @ inside]
        if name in ("inequalities", "sparse"):
            A = self.A if name == "inequalities" else self.sparse
            return [times(scale[:, None] * A) <= cp.multiply(scale, A @ inside + self.slack)]
        away = times(np.eye(self.n)) - inside
        if name == "ball":
            return [scale[0] * cp.norm(away) <= scale[0]]
        if name == "parabola":
            return [scale[0] * cp.sum_squares(away[1:]) <= scale[0] * (away[0] + 1)]
        return [scale[0] * cp.sum(cp.exp(away)) <= scale[0] * (self.n + 1)]

    def reference(self):
        """Clarabel's status and value in sane units, and the sane problem to measure violations on."""
        problem, x, _ = self.build(Units.sane(self.n, self.m), convex=True)
        if self.fate == "infeasible":  # Clarabel may say unbounded, if the dual is infeasible too
            return cp.INFEASIBLE, np.inf, problem, x
        solved = problem
        problem.solve(solver=cp.CLARABEL)
        if problem.status.endswith("inaccurate"):
            problem.solve(solver=cp.SCS, eps=1e-9)
        if self.penalty == "mcp" and problem.status == cp.OPTIMAL:
            # MCP is |x| less a Huber function, whose tangent converges at this concavity.
            for _ in range(12):
                slope, lost = np.clip(x.value / 20, -0.2, 0.2), np.sum(cp.huber(x.value, 4).value) / 40
                solved = cp.Problem(
                    cp.Minimize(problem.objective.expr - slope @ (x - x.value) - lost), problem.constraints
                )
                solved.solve(solver=cp.CLARABEL)
        return solved.status, solved.value, problem, x


def _verdict(family, reference, units, problem, u):
    status, value, sane, x = reference
    if problem.status == cp.USER_LIMIT:
        return "unsolved"
    if problem.status != status:
        return f"false {problem.status}"
    if status != cp.OPTIMAL:
        return "solved"
    x.value = u.value
    violation = max((np.max(row.violation()) for row in sane.constraints), default=0)
    found = (problem.objective.value - units.constant) / units.objective
    right = abs(found - value) <= VALUE_TOLERANCE * max(1, abs(value)) and violation <= VIOLATION_TOLERANCE
    return "solved" if right else "false optimal"


def check(seed, **options):
    """The verdicts on a cold solve and a warm one; none if Clarabel is unsure of the model itself."""
    family, data = Family(seed), cp.Parameter(value=1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            reference = family.reference()
        except cp.SolverError:
            return []
        if reference[0] not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
            return []
        units = Units.drawn(family.rng, family.n, family.m)
        problem, _, u = family.build(units, data)
        verdicts, before = [], 10 ** family.rng.uniform(-DECADES, DECADES)
        for data.value, budget in ((1.0, MOST_ITERATIONS), (before, 200), (1.0, MOST_ITERATIONS)):
            try:
                problem.solve(method="ppgadmm", max_iter=budget, **options)
                verdict = _verdict(family, reference, units, problem, u) if data.value == 1 else None
            except cp.SolverError:
                verdict = "unsolved"
            verdicts.append(verdict)
    return verdicts[::2]


def check_nonconvex(seed, **options):
    """The verdict on a solve from a stationary point that is no minimum, and the model's family."""
    rng = np.random.default_rng([seed, 1])
    name, drawn = stationary_starts.draw(rng)
    problem, u = stationary_starts.build(drawn, Units.drawn(rng, drawn.start.size, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(method="ppgadmm", max_iter=MOST_ITERATIONS, **options)
        except cp.SolverError:
            return "unsolved", name
        if problem.status == cp.USER_LIMIT:
            return "unsolved", name
        right = problem.status == cp.OPTIMAL and stationary_starts.is_local_minimum(drawn, u.value, rng)
    return "solved" if right else f"false {problem.status}", name


def _verdicts(seed, nonconvex):
    """By the kind of solve, and words that describe the model."""
    if nonconvex:
        verdict, name = check_nonconvex(seed)
        return {"from a stationary point": verdict}, [name]
    family = Family(seed)
    found = dict(zip(("cold", "warm"), check(seed)))
    return found, [family.loss, family.penalty, *sorted(family.sets), family.fate]


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:3])):
        verdicts, words = _verdicts(seed, sys.argv[3:] == ["nonconvex"])
        counts.update(verdicts.items() or [("no reference", "")])
        if set(verdicts.values()) - {"solved"}:
            print(seed, *verdicts.values(), *words, sep=", ", flush=True)
    print(*(f"{' '.join(key)}: {count}" for key, count in sorted(counts.items())), sep="\n")

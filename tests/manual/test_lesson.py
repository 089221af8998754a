"""Runs the lesson, holds it to each claim of its text, and works its exercises."""

from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
LESSON = Path(__file__).parents[2] / "examples" / "lesson.ipynb"

LESSON_FINDINGS = """
def close(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def point(state):
    return np.concatenate([state.x, state.z, state.lam])


def movement(states):
    return np.ptp([point(state) for state in states[-20:]], axis=0).max()


def ratios(errors):
    return np.divide(errors[1:], errors[:-1])


def verdict_on(model, condition, **options):
    lines = str(ppg.explain(model, mode="paper", **options)).splitlines()
    return next(line for line in lines if condition in line).replace(condition, "").split()[0].rstrip(":")


# 1. The solution, classical ADMM by its own formulas, and the cycle.
u = np.linspace(-2, 2, 401)
close(ppg.mcp(u, 1.0, 1.0).value, np.where(abs(u) < 1, abs(u) - u**2 / 2, 0.5))
close(u[np.argmin(ppg.mcp(u, 1.0, 1.0).value + 2 * abs(0.5 - u))], 0.5)
close(point(classical(classical.start(0.5, 0, 0.5))), [0.5, 0, 0.5])
u = np.linspace(-2, 2, 40_001)
penalty = ppg.mcp(u, 1.0, 1.0).value
for before, after in zip(near, near[1:]):
    close(after.x, u[np.argmin(penalty - before.lam * u + 0.9 * (u + before.z - 0.5) ** 2)], 1e-4)
    close(after.z, u[np.argmin(2 * abs(u) - before.lam * u + 0.9 * (after.x + u - 0.5) ** 2)], 1e-4)
close([state.x[0] for state in run(classical, 1000)[1:]], [0, 1] * 500)
close(ratios([state.lam[0] - 0.5 for state in near[:10]]), -1.25)
assert verdict_on(problem, "range inclusion") == "holds"
assert verdict_on(problem, "smooth last block") == "fails"
assert verdict_on(problem, "ρβ > 0", beta=0, **exact) == "fails"

# 2. The leak, its bias, and the shorter step.
cycled, leaked, shortened = (run(step, 100, x=0.5, z=0, lam=0.6) for step in (classical, damped, shorter))
assert movement(cycled) > 0.9 and not any(state.z[0] for state in leaked)
close(ratios([state.lam[0] - 0.625 for state in leaked[:20]]), -0.8)
close([*point(leaked[-1]), *damped.residual(leaked[-1])], [0.375, 0, 0.625, -0.125])
close(point(shortened[-1]), [0.5, 0, 0.5])

# 3. Of the feasible points only x₂ = 0 has a multiplier: λ₁ must be 0 for z, and x₂ for x.
for height in (-1, -0.5, 0, 0.5, 1):
    feasible = {"x": [0, height], "z": [0, 1]}
    close(tight.residual(tight.start(**feasible)), 0)
    for_z, for_x = (tight.start(**feasible, lam=[lam1, 3]) for lam1 in (0, height))
    close([*tight.update_z(for_z), tight.update_x(for_x)[0]], [0, 1, 0])
    stays = [np.allclose(point(tight(state)), point(state)) for state in (for_z, for_x)]
    assert stays == [height == 0] * 2
assert not any(state.x.any() for state in run(tight, 1000))
doubling = [runs[tight][k] for k in (2000, 4000, 8000)]
close(ratios([state.lam[1] for state in doubling]), 2 ** (1 / 3), 0.01)
assert (ratios([np.linalg.norm(state.x - [0, 1]) for state in doubling]) < 0.85).all()
assert (ratios([np.linalg.norm(tight.residual(state)) for state in doubling]) < 0.7).all()
limit = runs[leaky][-1]
assert movement(runs[leaky]) < 1e-9 and round(limit.lam[1], 1) == 5.3 and round(limit.x[0], 2) == 0.23
close(leaky.residual(limit), -0.005 * limit.lam)
close(np.linalg.norm(leaky.residual(limit)), 0.027, 5e-4)

# The grid, and the same grid ten times as long.
close([rho.min(), rho.max(), (tau / rho).min(), (tau / rho).max()], [0.1, 100, 1, 32])
counts = [np.bincount(verdict.ravel(), minlength=3).tolist() for verdict in verdicts]
assert counts == [[0, 0, 60], [44, 16, 0], [60, 0, 0]]
later, later_verdicts = judge(300_000)
assert (later_verdicts == verdicts).all()
close(later[1, 0] / last[1, 0], 2.2, 0.2)
close(last[:, 1, verdicts[1] == 0].T - limit.lam, 0, 1e-4)
biases = beta[2] * np.linalg.norm(last[:, 2], axis=0)
assert (biases[:, 0].round(2) == 0.41).all() and (biases[:, -1].round(3) == 0.009).all()
# Each verdict again, from a whole run of ppg.Iteration.
for panel, i, j in [(0, 0, 0), (0, 5, 9), (1, 0, 0), (2, 0, 0), (2, 5, 9)]:
    step = ppg.Iteration(disc, rho=rho[i, j], beta=beta[panel, i, j], tau_f=tau[i, j], tau_h=tau[i, j])
    states = run(step, 30_000, **start)
    if verdicts[panel, i, j] == 1:
        assert movement(states) > 0.01 and max(state.lam[1] for state in states) < 10
    else:
        np.testing.assert_allclose(states[-1].lam, last[:, panel, i, j], atol=0.02 * last[1, panel, i, j])
    if verdicts[panel, i, j] == 0:
        close(step.residual(states[-1]), -step.beta * states[-1].lam)

# 4. The guarantee.
assert leaky.certified and not damped.certified and not tight.certified
assert np.diff(lyapunov).max() < 1e-12 and lyapunov[-1] < lyapunov[0] - 0.1

# 5. A frozen multiplier.
for guess, reached in {0.3: 0.25, 0.5: 0.5, 0.7: 0.75}.items():
    close([point(state) for state in run(frozen, 20, lam=guess)[-2:]], [[reached, 0, guess]] * 2)

# 6. The anchor.
states = run(anchored, 300)
close(ratios([abs(state.x[0] - 0.5) for state in states[30::30]]), 0.25, 0.01)
close(point(states[-1]), [0.5, 0, 0.5])
close(anchored.residual(states[60]), -0.2 * (states[60].lam - states[30].lam), 1e-3)
assert result.status == "optimal" and result.beta == 0.2 and set(result.steps) == {"admm"}
close([x.value, z.value, result.lam[0]], [0.5, 0, 0.5], 5e-5)
"""

ANSWERS = """
# 1 and 2. β must exceed 1/9.
assert movement(run(ppg.Iteration(form, beta=0.11, **exact), 2000)) > 0.5
for value in (0.12, 0.3, 0.45):
    close(run(ppg.Iteration(form, beta=value, **exact), 2000)[-1].x, (0.5 - value) / (1 - value))

# 3. ρ must exceed 2/θ.
for theta in (1.0, 0.6):
    bent = cp.Problem(cp.Minimize(ppg.mcp(x, 1.0, theta) + 2 * cp.abs(z)), problem.constraints)
    below, above = (
        run(ppg.Iteration(ppg.canonicalize(bent), rho=value, beta=0, tau_f=value, tau_h=value), 1000)
        for value in (1.96 / theta, 2.04 / theta)
    )
    assert movement(below) > 0.1
    close(point(above[-1]), [0.5, 0, 1 - 0.5 / theta])

# 4. Range inclusion.
two_rows = cp.Problem(problem.objective, [*problem.constraints, 2 * x + z == 1])
assert verdict_on(two_rows, "range inclusion") == "fails"

same_as_tight = {"rho": 20, "tau_f": tight.tau_f, "tau_h": tight.tau_h}


# 5. Any s between 0 and 8/9 ends the cycle with no bias, and λ₂ still grows.
class Short(ppg.Iteration):
    def update_lam(self, state):
        return state.lam - self.s * self.rho * self.residual(state)


Short.s = 0.9
assert movement(run(Short(form, beta=0, **exact), 1000)) > 0.5
for Short.s in (0.1, 0.87, 0.5):
    close(point(run(Short(form, beta=0, **exact), 1000)[-1]), [0.5, 0, 0.5])
states = run(Short(disc, beta=0, **same_as_tight), 8000, **start)
assert states[8000].lam[1] > 1.2 * states[4000].lam[1]


# 6. It settles, at a point that is not feasible. The cycle lies within the bounds, so it goes on.
class Clipped(ppg.Iteration):
    def update_lam(self, state):
        return super().update_lam(state).clip(-5, 5)


states = run(Clipped(disc, beta=0, **same_as_tight), 8000, **start)
assert movement(states) < 1e-9 and states[-1].lam[1] == 5 and tight.residual(states[-1])[1] < -0.01
assert movement(run(Clipped(form, beta=0, **exact), 100)) > 0.9

# 7. λ₂ grows again: a limit with no bias would be a KKT point.
states = run(Anchored(disc, beta=0.005, **same_as_tight), 8000, **start)
assert states[8000].lam[1] > 1.2 * states[4000].lam[1] > 5 * limit.lam[1]

# 8. τ grows like K, so a step shortens like 1/K.
budgets = []
for K in (100, 1000, 10_000):
    problem.solve(method="ppgadmm", mode="paper", rho=1.8, beta="1/K", max_iter=K, warm_start=False)
    budgets.append(problem.solver_stats.extra_stats)
assert (ratios([budget.kkt_residual for budget in budgets]) >= 1).all()
close(ratios([budget.tau_f for budget in budgets]), 10, 0.3)
"""


def test_lesson(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(LESSON, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    lesson = list(notebook.cells)
    notebook.cells += [nbformat.v4.new_code_cell(source) for source in (LESSON_FINDINGS, ANSWERS)]
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": str(tmp_path)}}).execute()
    shown = [output.get("data", {}) for cell in lesson for output in cell.get("outputs", [])]
    assert any("smooth last block" in data.get("text/html", "") for data in shown)
    assert sum("image/png" in data for data in shown) == 5

"""Every atom of CVXPY's in the objective, in an inequality and in an equality, cold and solved again.

Each model finds the point nearest to a target. A convex one must reach Clarabel's value. Any other must reach
that of SLSQP, which starts at the target and sees only CVXPY's own evaluation of the atom.
"""

import cvxpy as cp
import numpy as np
import pytest
import references as ref
from every_atom import AFFINE, NONLINEAR, SAME_AS, exported
from scipy.optimize import minimize

import cvxppg as ppg

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore::DeprecationWarning")

TARGET, SCALES = np.array([0.7, 1.6, 1.25, 0.45]), (1.0, 1.06)
LOW, HIGH = 0.2, 1.9
WEIGHT = 0.15  # of the atom in the objective; the distance outweighs its concavity
GAP = 0.08  # by how much the target violates a constraint; so small that one branch of a kink is the nearest
ROLES = {"minimised": 1, "maximised": -1, "at_most": 1, "at_least": -1, "equal": 1}

# What a refusal must say. Only a use that is not convex may be refused.
REFUSED = {
    **dict.fromkeys(("ceil", "floor", "sign", "length"), "it jumps"),
    **dict.fromkeys(
        ("gen_lambda_max", "partial_optimize", "perspective", "suppfunc", "von_neumann_entr"), "no gradient"
    ),
    **dict.fromkeys(("quantum_cond_entr", "quantum_rel_entr"), "no gradient"),
    **{name: "boolean variables" for name in NONLINEAR if name.startswith("logic.")},
}


class Example:
    def __init__(self, name, role, scale, level=None):
        self.x = cp.Variable(4, pos=name in ("gmatmul", "xexp"), bounds=[LOW, HIGH])
        atom = (AFFINE | NONLINEAR)[name](scale * self.x)
        total = np.linspace(1, 0.5, atom.size) @ cp.vec(atom, order="F") if atom.shape else atom
        self.term, distance = ROLES[role] * total, cp.sum_squares(self.x - TARGET)
        self.role, self.level = role, self.at(TARGET) - GAP if level is None else level
        self.x.value = None
        if role in ("minimised", "maximised"):
            self.problem = cp.Problem(cp.Minimize(distance + WEIGHT * self.term))
        else:
            row = self.term == self.level if role == "equal" else self.term <= self.level
            self.problem = cp.Problem(cp.Minimize(distance), [row])

    def at(self, x):
        self.x.save_value(x)
        return np.asarray(self.term.value).item()

    def best(self):
        if self.problem.is_dcp() and len(self.problem.variables()) > 1:
            t = cp.Variable()  # CVXPY fails on a partial optimisation in a quadratic objective
            rows = [self.problem.objective.expr <= t, *self.problem.constraints]
            return ref.clarabel(cp.Problem(cp.Minimize(t), rows))
        if self.problem.is_dcp():
            return ref.clarabel(self.problem)
        weight, rows = WEIGHT, []
        if self.problem.constraints:
            kind = "eq" if self.role == "equal" else "ineq"
            weight, rows = 0, [{"type": kind, "fun": lambda x: self.level - self.at(x)}]
        found = minimize(
            lambda x: np.sum((x - TARGET) ** 2) + (weight and weight * self.at(x)),
            TARGET, method="SLSQP", bounds=[(LOW, HIGH)] * 4, constraints=rows, tol=1e-8,
        )  # fmt: skip
        assert found.success, found.message
        return found.fun


def test_every_atom_has_an_example():
    assert not exported() - {*AFFINE, *NONLINEAR, *SAME_AS}


CASES = [(name, role) for name in AFFINE for role in ("minimised", "at_least", "equal")]
CASES += [(name, role) for name in NONLINEAR for role in ROLES]


@pytest.mark.parametrize("name, role", CASES)
def test_atom(name, role):
    if name not in exported():
        pytest.skip("this CVXPY does not have it")
    if name.startswith("quantum") and abs(cp.quantum_rel_entr(*[np.diag([1.0, 2])] * 2).value) > 1e-9:
        pytest.skip("this CVXPY evaluates it wrongly, and so is no reference")
    scale, level = cp.Parameter(pos=True, value=1.0), cp.Parameter(value=1.0)
    problem = Example(name, role, scale, level).problem
    if name in REFUSED and (name.startswith("logic.") or not problem.is_dcp()):
        with pytest.raises(ppg.ModelError, match=REFUSED[name]):
            problem.solve(method="ppgadmm")
        return
    for scale.value in SCALES:
        theirs = Example(name, role, scale.value)
        level.value = theirs.level
        ref.solve(problem)
        assert problem.value == pytest.approx(theirs.best(), rel=1e-4, abs=1e-5)

"""The paper's problem: minimise F0(x) + F1(x) + H0(z) + H1(z) subject to Ax + Bz = c."""

from dataclasses import dataclass

from cvxppg.arrays import Array
from cvxppg.functions.smooth import Smooth
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.maps import LinearMap
from cvxppg.team import ALONE, Team


@dataclass(frozen=True)
class Composite:
    """F0, H0 have `value`, `gradient`, `lipschitz`. F1, H1 have `value`, `prox`, `weak_convexity`."""

    F0: Smooth
    F1: Stacked
    H0: Smooth
    H1: Stacked
    A: LinearMap
    B: LinearMap
    c: Array
    team: Team = ALONE

    def __repr__(self) -> str:
        pieces = ", ".join(f"{name}={getattr(self, name).name}" for name in ("F0", "F1", "H0", "H1"))
        return f"Composite({pieces}, A={self.A}, B={self.B})"

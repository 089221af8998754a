"""What a search claims, and what a solve ends with."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Protocol

from cvxppg.arrays import Array
from cvxppg.model import Model, Point

OPTIMAL, INACCURATE, USER_LIMIT = "optimal", "optimal_inaccurate", "user_limit"
INFEASIBLE, UNBOUNDED = "infeasible", "unbounded"


@dataclass
class Parameters:
    """The parameters last used. In auto mode they vary by row, and these are typical values."""

    rho: float
    beta: float
    tau_f: float | None = None
    tau_h: float | None = None
    d: float | None = None
    certified: bool = False


class Kind(Enum):
    STATIONARY = auto()  # the point meets the KKT conditions
    PERTURBED = auto()  # paper mode: it meets them only with the perturbation βλ
    SEPARATED = auto()  # `farkas` proves that no point meets the constraints
    RAY = auto()  # the point is feasible, and from it the objective falls for ever along `ray`
    UNFINISHED = auto()  # the search has no more to offer, and this is its best point


@dataclass
class Claim:
    """What a search believes. Only the judge turns it into a status."""

    kind: Kind
    point: Point
    parameters: Parameters
    ray: Array | None = None
    farkas: Array | None = None  # a multiplier for each row
    badly_scaled: bool = False  # an unfinished run was cut short, since the fallback would scale it better

    def lifted(self, rewrite: "Rewrite") -> "Claim":
        """The same claim of the model before the rewrite."""
        ray = None if self.ray is None else rewrite.direction(self.ray)
        farkas = None if self.farkas is None else rewrite.lift(replace(self.point, y=self.farkas)).y
        return replace(self, point=rewrite.lift(self.point), ray=ray, farkas=farkas)


class Rewrite(Protocol):
    """Another model with the same solutions."""

    model: Model

    def lower(self, point: Point) -> Point:
        """A point of the model before the rewrite, as one of `model`."""

    def lift(self, point: Point) -> Point:
        """The way back."""

    def direction(self, ray: Array) -> Array:
        """The way back for a direction of the variables. Most rewrites leave those as they are."""
        return ray


class Presolve(Rewrite, Protocol):
    """A rewrite that the plan chooses, and names."""

    name: str


@dataclass
class Outcome:
    status: str
    point: Point
    parameters: Parameters
    # Where the judge already has these, a pass over the data is saved.
    stationarity: float | None = None
    smooth_value: float | None = None
    unattained: bool = False  # the data is separated, so no search can get further
    lower: Point | None = None  # `point` is stationary but no minimum, as this point beside it shows

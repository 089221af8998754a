"""What `explain` finds out about a problem, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from cvxppg.solver.outcome import Parameters
from cvxppg.solver.ppg.theory import Inequality

T = TypeVar("T")


@dataclass(frozen=True)
class Answer(Generic[T]):
    """`value` is None if it was not computed."""

    value: T | None
    why: str = ""


@dataclass(frozen=True)
class Member:
    """A variable of a block. `size` counts its free entries: one triangle, if it is symmetric."""

    name: str
    shape: tuple[int, ...]
    size: int


@dataclass(frozen=True)
class Part:
    """The terms of one kind in one piece. `regular`: with a Lipschitz gradient, or weakly convex."""

    name: str
    on: list[str]
    regular: bool = True
    nonconvex_set: bool = False


@dataclass(frozen=True)
class Block:
    members: list[Member]
    smooth: list[Part]
    lipschitz: float
    prox: list[Part]
    gamma: float
    coercive: bool

    @property
    def size(self) -> int:
        return sum(member.size for member in self.members)


@dataclass(frozen=True)
class Coupling:
    shape: tuple[int, int]
    rank: Answer[int]
    norm: float


@dataclass(frozen=True)
class Addition:
    """Entries that the user did not write, for the piece `purpose`, whose argument involves `on`."""

    member: Member
    purpose: str
    on: list[str]
    why: str


@dataclass(frozen=True)
class Facts:
    mode: str
    negated: bool
    decentralised: bool
    x: Block
    z: Block
    A: Coupling
    B: Coupling
    c_norm: float
    added: list[Addition]
    range_inclusion: Answer[bool]
    parameters: Parameters
    inequalities: list[Inequality]
    linearised: list[tuple[str, str]]  # what the paper's form has no place for: its kind, and its text
    plan: Sequence[tuple[str, str]] = ()  # of the solve that the options would give, in words

"""`explain`: gathers the facts about a CVXPY problem, without solving it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvxppg.arrays import Array
from cvxppg.atoms.error import ModelError
from cvxppg.canon.canonical import Canonical
from cvxppg.canon.messages import quote
from cvxppg.canon.scope import LinearisingScope
from cvxppg.canon.spelling import name_of
from cvxppg.canon.variables import Slot
from cvxppg.errors import Unsupported
from cvxppg.functions.prox import ProxFunction, Set
from cvxppg.functions.separable import Box
from cvxppg.functions.smooth import Smooth
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.maps import LinearMap
from cvxppg.network.agents import Agents
from cvxppg.options import Options, parse_options
from cvxppg.report import ranks
from cvxppg.report.explanation import Explanation
from cvxppg.report.facts import Addition, Block, Coupling, Facts, Member, Part
from cvxppg.report.plan import described
from cvxppg.solver.driver import first_plan
from cvxppg.solver.ppg.coercivity import coercive
from cvxppg.solver.ppg.theory import assumption_3, certified_parameters
from cvxppg.solver.warm_start import WarmStart
from cvxppg.splitting import BlockSplit

CONIC = "[conic]"


def explain(problem: cp.Problem, **options: Any) -> Explanation:
    """How the problem fits the paper's form and its assumptions, and the plan of its solve.

    It takes the options of `solve`.

    Nothing is solved, and no value changes. Print the result, or let Jupyter show it.
    """
    checked = parse_options(options)
    try:
        with np.errstate(all="ignore"):
            return Explanation(replace(_gather(Canonical.of(problem), checked), plan=_plan(problem, checked)))
    except Unsupported as error:
        raise ModelError(f"Cannot solve this model: {error}.") from None


def _plan(problem: cp.Problem, options: Options) -> list[tuple[str, str]]:
    """A solve may read a concave part otherwise than the paper's form does, so the model is read again."""
    linearises = options.mode != "paper" and options.agents is None
    canonical, cache = Canonical.of(problem, LinearisingScope() if linearises else None), WarmStart()
    if canonical.model.nonlinear is not None and not linearises:
        return [("search", "none: only a central solve outside paper mode takes this model")]
    blocks = canonical.split(options.blocks) if options.agents is None else BlockSplit.whole(canonical.model)
    return described(first_plan(blocks, *canonical.values(options.warm_start), options, cache), cache)


class Names:
    """The name of the variable that each entry of a vector belongs to."""

    def __init__(self, names: list[str], owner: Array) -> None:
        self.names, self.owner = names, owner

    @staticmethod
    def of(members: list[Member]) -> "Names":
        sizes = np.array([member.size for member in members], dtype=np.intp)
        return Names([member.name for member in members], np.repeat(np.arange(sizes.size), sizes))

    def at(self, entries: Array) -> list[str]:
        return list(dict.fromkeys(self.names[i] for i in np.unique(self.owner[entries])))


def _gather(canonical: Canonical, options: Options) -> Facts:
    own = canonical.own_slots
    if options.agents is not None:
        agents = Agents(options.agents, 0, 1)
        for slot in own:
            agents.owner(slot.variable)
    blocks: Any = options.blocks if options.agents is None else ([slot.variable for slot in own], [])
    split, own_ids = _without_nonlinear(canonical.split(blocks)), set(map(id, own))

    def member(slot: Slot) -> Member:
        name = name_of(slot.variable) if id(slot) in own_ids else CONIC
        return Member(name, slot.variable.shape, slot.stop - slot.start)

    in_x, in_z = ([member(slot) for slot in slots] for slots in canonical.blocks(blocks))
    everything = [member(slot) for slot in canonical.reader.slots]
    added, owner = _added_rows(split, Names.of(everything))
    of_z = Names.of(in_z)
    of_z = Names(of_z.names + [a.member.name for a in added], np.concatenate([of_z.owner, len(in_z) + owner]))
    in_z += [addition.member for addition in added]
    if size := sum(m.size for m in everything[len(own) :]):
        why = "an atom with no direct rule goes through CVXPY's conic reduction, which brings variables"
        added.append(Addition(Member(CONIC, (size,), size), "cones", [], why))

    form = split.composite
    F, H, parameters = certified_parameters(form, options)
    A, B = _coupling(form.A), _coupling(form.B)
    return Facts(
        mode=options.mode,
        negated=canonical.sign < 0,
        decentralised=options.agents is not None,
        x=_block(in_x, Names.of(in_x), form.F0, form.F1, parameters.certified),
        z=_block(in_z, of_z, form.H0, form.H1, parameters.certified),
        A=A,
        B=B,
        c_norm=float(np.linalg.norm(form.c)),
        added=added,
        range_inclusion=ranks.range_inclusion(form.A, form.B, form.c, A.rank.value, B.rank.value),
        parameters=parameters,
        inequalities=assumption_3(F, H, parameters),
        linearised=[
            ("constraint" if isinstance(source, cp.Constraint) else "term", quote(source).strip("`"))
            for source in canonical.pieces.nonlinear.sources
        ],
    )


def _without_nonlinear(split: BlockSplit) -> BlockSplit:
    model = split.model
    if model.nonlinear is None:
        return split
    rows = np.arange(model.nonlinear.first_row)
    plain = replace(model, K=model.nonlinear.K, b=model.b[rows], g=model.g.take(rows), nonlinear=None)
    return replace(split, model=plain)


def _coupling(M: LinearMap) -> Coupling:
    return Coupling(M.shape, ranks.rank(M), M.norm)


def _reason(piece: ProxFunction, pinned: bool) -> str:
    if isinstance(piece, Box):
        return "an inequality that is no bound on one entry needs a slack"
    if isinstance(piece, Set) or piece.domain() is piece:
        return "the projection needs the constrained expression as a variable of its own"
    if pinned:
        return "a variable takes one prox term on its plain entries, so this one acts on a copy"
    return "the prox needs the penalised expression as a variable of its own"


def _added_rows(split: BlockSplit, variables: Names) -> tuple[list[Addition], Array]:
    """The entries added to z, in groups with one purpose, and the group of each entry."""
    model = split.model
    pinned = np.zeros(model.b.size, dtype=bool)
    pinned[model.pins.row] = True
    groups: dict[tuple[str, str], list[Array]] = defaultdict(list)
    for index, piece in model.g.parts:
        if (rows := index[~model.g.fixed[index]]).size:
            groups[piece.name, _reason(piece, bool(pinned[rows].all()))].append(rows)
    added, owner = [], np.full(model.b.size, -1)
    for number, ((name, why), found) in enumerate(groups.items()):
        rows = np.concatenate(found)
        owner[rows] = number
        on = variables.at(model.K.squared.adjoint((owner == number).astype(float)) > 0)
        added.append(Addition(Member(f"[added {number + 1}]", (rows.size,), rows.size), name, on, why))
    return added, owner[split.added]


def _block(members: list[Member], names: Names, smooth: Smooth, prox: Stacked, certified: bool) -> Block:
    def parts(found: Sequence[tuple[Part, Array]]) -> list[Part]:
        like = defaultdict(list)
        for part, entries in found:
            like[part.name, part.regular, part.nonconvex_set].append(entries)
        return [Part(name, names.at(np.concatenate(at)), *flags) for (name, *flags), at in like.items()]

    terms = [
        (
            Part(t.f.name, [], t.f.majorant is not None),
            np.flatnonzero(t.K.squared.adjoint(np.ones(t.K.shape[0]))),
        )
        for t in smooth.terms
    ]
    linear = [(Part("linear", []), np.flatnonzero(smooth.linear))] if smooth.linear.any() else []
    pieces = [
        (Part(piece.name, [], bool(np.isfinite(piece.gamma).all()), not piece.convex_domain), index)
        for index, piece in prox.parts
    ]
    if conic := sum(member.size for member in members if member.name == CONIC):
        members = [member for member in members if member.name != CONIC] + [Member(CONIC, (conic,), conic)]
    return Block(
        members,
        parts(terms + linear),
        smooth.lipschitz,
        parts(pieces),
        prox.weak_convexity,
        certified or coercive(smooth, prox),
    )

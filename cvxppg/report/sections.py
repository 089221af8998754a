"""Puts the facts into words: titled sections of rows, each row a label and its text."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cvxppg.report.facts import Answer, Block, Coupling, Facts, Member, Part

LISTED = 8  # names in one list; the rest are counted


@dataclass(frozen=True)
class Section:
    title: str
    rows: list[tuple[str, str]]


def sections(facts: Facts) -> list[Section]:
    left_out = Section("Outside the paper's form, and left out below", list(_linearised(facts)))
    return [
        *([left_out] if left_out.rows else []),
        Section("minimise F0(x) + F1(x) + H0(z) + H1(z) subject to Ax + Bz = c", list(_split(facts))),
        Section("Objective", [*_pieces("F", facts.x), *_pieces("H", facts.z)]),
        Section("Coupling", [("A", _matrix(facts.A)), ("B", _matrix(facts.B)), ("c", _target(facts))]),
        Section("Added", list(_added(facts)) or [("nothing", "the model is in the paper's form already")]),
        Section("Classical ADMM's two conditions, which PPG-ADMM does not need", list(_classical(facts))),
        Section("Assumption 2: the terms", list(_regularity(facts))),
        Section("Assumption 3: the parameters of a paper-mode run", list(_parameters(facts))),
        Section("Verdict", list(_verdict(facts))),
        *([Section(f"Plan, with mode {facts.mode}", list(facts.plan))] if facts.plan else []),
    ]


def _listed(items: list[str], separator: str = ", ") -> str:
    rest = len(items) - LISTED
    return separator.join(items[:LISTED]) + (f" and {rest} more" if rest > 0 else "")


def _entries(count: int) -> str:
    return f"{count} {'entry' if count == 1 else 'entries'}"


def _member(member: Member) -> str:
    return f"{member.name} ({' × '.join(map(str, member.shape)) or 'scalar'})"


def _part(part: Part) -> str:
    return f"{part.name} on {_listed(part.on)}" if part.on else part.name


def _linearised(facts: Facts) -> Iterator[tuple[str, str]]:
    yield from facts.linearised[:LISTED]
    if len(facts.linearised) > LISTED:
        yield "and", f"{len(facts.linearised) - LISTED} more"


def _split(facts: Facts) -> Iterator[tuple[str, str]]:
    for label, block in (("x", facts.x), ("z", facts.z)):
        members = _listed([_member(member) for member in block.members])
        yield label, f"{_entries(block.size)}: {members}" if block.size else "empty"
    if facts.negated:
        yield "sign", "the objective is negated, since the problem maximises it"
    if facts.decentralised:
        yield "agents", "every agent's variables go in x; this is the problem as a whole"


def _pieces(letter: str, block: Block) -> Iterator[tuple[str, str]]:
    for digit, parts, symbol, constant in (
        (0, block.smooth, "L", block.lipschitz),
        (1, block.prox, "γ", block.gamma),
    ):
        terms = _listed([_part(part) for part in parts], " + ") or "0"
        yield f"{letter}{digit}", f"{terms};  {symbol}_{letter} = {constant:.6g}"


def _matrix(M: Coupling) -> str:
    rank = f"rank not computed ({M.rank.why})" if M.rank.value is None else f"rank {M.rank.value}"
    return f"{M.shape[0]} × {M.shape[1]}, {rank}, norm {M.norm:.6g}"


def _target(facts: Facts) -> str:
    return f"{_entries(facts.A.shape[0])}, norm {facts.c_norm:.6g}"


def _added(facts: Facts) -> Iterator[tuple[str, str]]:
    for addition in facts.added:
        purpose = addition.purpose + (f", in terms of {_listed(addition.on)}" if addition.on else "")
        yield addition.member.name, f"{_entries(addition.member.size)} for {purpose}: {addition.why}"


def _answer(answer: Answer[bool]) -> str:
    return f"{ {True: 'holds', False: 'fails', None: 'not computed'}[answer.value] }: {answer.why}"


def _classical(facts: Facts) -> Iterator[tuple[str, str]]:
    yield "range inclusion", _answer(facts.range_inclusion)
    kinks = _listed([_part(part) for part in facts.z.prox], " + ")
    yield "smooth last block", _answer(Answer(not kinks, f"H1 is {kinks}" if kinks else "H1 is 0"))


def _faults(letter: str, block: Block) -> Iterator[tuple[str, str]]:
    for part in block.smooth:
        if not part.regular:
            yield f"{letter}0", f"{_part(part)} has no Lipschitz constant for its gradient"
    for part in block.prox:
        if part.nonconvex_set:
            yield f"{letter}1", f"{_part(part)} is a nonconvex set, and so is not weakly convex"
        elif not part.regular:
            yield f"{letter}1", f"{_part(part)} is not weakly convex, or states no constant"
    if not block.coercive:
        yield letter, f"{letter}0 + {letter}1 is not shown coercive"


def _regularity(facts: Facts) -> Iterator[tuple[str, str]]:
    for letter, block in (("F", facts.x), ("H", facts.z)):
        faults = [(label, f"outside the theory: {text}") for label, text in _faults(letter, block)]
        holds = "holds: coercive, with a Lipschitz gradient and a weakly convex prox part"
        yield from faults or [(letter, holds if block.size else "holds: the block is empty")]


def _sides(left: float, right: float) -> str:
    """With digits enough to tell the two apart."""
    digits = next((n for n in range(6, 17) if f"{left:.{n}g}" != f"{right:.{n}g}"), 6)
    return f"{left:.{digits}g} {'>' if left > right else '≤'} {right:.{digits}g}"


def _parameters(facts: Facts) -> Iterator[tuple[str, str]]:
    p = facts.parameters
    values = {"ρ": p.rho, "β": p.beta, "τ_F": p.tau_f, "τ_H": p.tau_h, "d": p.d}
    yield "with", ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
    width = max(len(inequality.text) for inequality in facts.inequalities)
    for inequality in facts.inequalities:
        numbers = _sides(inequality.left, np.nan_to_num(inequality.right, nan=np.inf, posinf=np.inf))
        yield "holds" if inequality.holds else "fails", f"{inequality.text:<{width}}   {numbers}"


def _verdict(facts: Facts) -> Iterator[tuple[str, str]]:
    if facts.linearised:
        yield "paper mode", "refuses this model: Algorithm 1 takes no concave term and no nonlinear row"
        yield (
            "auto mode",
            "linearises those, solves each such model by PPG-ADMM, and checks the KKT residuals",
        )
        return
    if facts.parameters.certified:
        text = "certified: if the problem is feasible and has a stationary point, it reaches an ε-AKKT point"
    else:
        failed = {
            "a term is outside the theory": any(_faults("F", facts.x)) or any(_faults("H", facts.z)),
            "Assumption 3 fails": not all(inequality.holds for inequality in facts.inequalities),
        }
        reasons = " and ".join(reason for reason, applies in failed.items() if applies)
        text = f"not certified, since {reasons}; it runs all the same"
    yield "paper mode", text
    if facts.mode != "paper":
        yield f"{facts.mode} mode", "chooses its own split and parameters, and checks the KKT residuals"

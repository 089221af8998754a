"""A `Plan` in words, for `explain` and `verbose`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

from cvxppg.arrays import ripple
from cvxppg.solver.driver import rewritten
from cvxppg.solver.engines.interior.engine import InteriorPoint
from cvxppg.solver.engines.newton.active_set import ActiveSetNewton
from cvxppg.solver.engines.newton.semismooth import FinalNewton, SemismoothNewton
from cvxppg.solver.outer.supports.face import Face
from cvxppg.solver.parts import parts_of
from cvxppg.solver.plan import Plan, Search
from cvxppg.solver.presolve.gram_form import has_gram
from cvxppg.solver.presolve.inactive import Without
from cvxppg.solver.warm_start import WarmStart

Rows: TypeAlias = Iterator[tuple[str, str]]

ENGINES = {
    ActiveSetNewton: "active-set Newton",
    FinalNewton: "final Newton",
    InteriorPoint: "interior-point",
    SemismoothNewton: "semismooth Newton",
}


def described(plan: Plan, cache: WarmStart) -> list[tuple[str, str]]:
    """A label and a text for each choice. Below the search, they are those of the last subproblem."""
    if plan.search is Search.PAPER:
        name = "PPG-ADMM" if plan.model.team.any(plan.model.b.size > 0) else "proximal gradient"
        iteration = f"{name}, as printed in Algorithm 1"
        return [("search", "none"), ("iteration", iteration), ("second order", "none")]
    if (rewrite := plan.standardised) is not None:
        return [("variables", rewrite.name), *_described(rewritten(plan, rewrite), WarmStart())]
    return _described(plan, cache)


def _described(plan: Plan, cache: WarmStart) -> list[tuple[str, str]]:
    if plan.left_out is None:
        return list(_rows(plan, cache))
    without, number = Without(plan.left_out, cache), len(plan.left_out)
    blocks = replace(plan.blocks, model=without.model)
    first = list(_rows(replace(plan, blocks=blocks, start=without.lower(plan.start)), cache))
    changes = [f"{label}: {text}" for label, text in _rows(plan, WarmStart()) if (label, text) not in first]
    left_out = f"{number} with slack at the start, left out unless violated"
    return [("constraints", left_out), *first, *(("if violated", change) for change in changes)]


def _rows(plan: Plan, cache: WarmStart) -> Rows:
    yield "search", "; then ".join(_search(plan))
    if plan.search is Search.NEWTON:
        yield "iteration", "none, unless Newton's method fails and sequential convex programming takes over"
        yield "second order", "interior-point steps on the perturbed Lagrangian, with inertia correction"
        return
    names = list[str]()
    for condition in plan.conditioning:
        if (rewrite := condition(plan.model)) is not None:
            plan, names = plan.of(rewrite.model, rewrite.lower(plan.start)), [*names, rewrite.name]
    last = _last_subproblem(plan)
    for presolve in last.presolve:
        rewrite = presolve(last.model, last.start, cache)
        if rewrite is not None:
            last, names = last.of(rewrite.model, rewrite.lower(last.start)), [*names, rewrite.name]
    if last.working_set:
        names.append("working set")
    elif last.gram_form and any(map(has_gram, last.model.S.terms)):
        names.append("Gram matrix")
    yield "presolve", ", ".join(dict.fromkeys(names)) or "none"
    yield "iteration", _iteration(last)
    yield "second order", _second_order(last)


def _search(plan: Plan) -> Iterator[str]:
    match plan.search:
        case Search.CONVEX:
            yield "none: the model is convex"
        case Search.NEWTON:
            yield "Newton's method" + ", from several starts" * plan.cold
        case Search.SEQUENTIAL_CONVEX:
            yield "sequential convex programming" + ", from several starts" * plan.cold
        case Search.SUPPORTS:
            yield "local search over supports, with a fit on each"
        case Search.ENVELOPES:
            several = plan.cold and plan.central and any(part.sphere for part in parts_of(plan.model))
            yield "continuation on Moreau envelopes" + ", from several starts" * several
        case Search.DESCENT:
            yield from _descent(plan)


def _descent(plan: Plan) -> Iterator[str]:
    if plan.levels:
        yield "continuation from " * (not plan.starts_from_relaxation) + "the convex relaxation"
    if plan.levels and plan.shakes:
        yield "shaking"
    restarts = ", with graduated restarts if the relaxation has few zeros" * plan.starts_from_relaxation
    yield "majorise-minimise" + restarts if plan.majorises else "direct descent"
    if plan.exchanges:
        yield "exchanges"
    elif plan.crosses_kinks:
        yield "restarts across kinks"
    if plan.takes_more_starts:
        yield "more starts, by Newton's method"


def _last_subproblem(plan: Plan) -> Plan:
    """The plan of a model with the structure of those that the search ends with."""
    model = plan.model
    if plan.search is Search.SEQUENTIAL_CONVEX:
        convex = replace(model.S, terms=[term for term in model.S.terms if term.f.convex])
        tangent = plan.of(replace(model, S=convex, nonlinear=None), plan.start)
        return _last_subproblem(replace(tangent, linearised=True))
    if plan.search is Search.SUPPORTS:
        face = Face(model, model.start(2 + ripple(model.S.size)))  # a support with no zeros
        return plan.of(face.model, face.lower(plan.start))
    if plan.search is Search.DESCENT and plan.majorises:
        model = model.relaxed(0.0)
    return plan.of(model, plan.start)


def _iteration(plan: Plan) -> str:
    if not plan.has_rows:
        return "proximal gradient (PPG-ADMM with no rows), as FISTA with restarts"
    step = "an exact x step" if plan.exact_step else "the paper's linearised steps"
    return f"PPG-ADMM, anchored, with {step}" + " and a ρ for each row" * plan.rho_by_row


def _second_order(plan: Plan) -> str:
    if not plan.second_order:
        return "none"
    engines = " or ".join(ENGINES[engine] for engine in plan.second_order)
    later = "; interior-point steps begin each linearisation after the first" if plan.resumes_with else ""
    return f"{engines} steps, if the iteration's rate shows them cheaper{later}"

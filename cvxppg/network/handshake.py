"""What ranks check with each other before the first iteration, and the routes that come of it."""

from collections import defaultdict
from dataclasses import fields
from typing import Any

import numpy as np

from cvxppg.atoms.error import ModelError
from cvxppg.canon.affine import NO_INDEX, NO_VALUE
from cvxppg.network.fingerprints import Fingerprint, sign_between
from cvxppg.network.local import Half, LocalScope
from cvxppg.network.transport import Routes
from cvxppg.options import Options

# Each rank may have its own of these.
_PRIVATE = ("agents", "comm", "callback", "verbose", "time_limit")


def settings_of(options: Options, local: LocalScope, sign: float) -> dict[str, Any]:
    shared = {f.name: getattr(options, f.name) for f in fields(options) if f.name not in _PRIVATE}
    sense = "Minimize" if sign > 0 else "Maximize"
    return {**shared, "agents": list(map(repr, local.agents.names)), "the objective's sense": sense}


def check_settings(settings: list[dict[str, Any]]) -> None:
    for rank, own in enumerate(settings):
        for name, value in own.items():
            if value != settings[0][name]:
                raise ModelError(
                    f"The ranks disagree about the options: {name} is {settings[0][name]} on rank 0 and "
                    f"{value} on rank {rank}. Pass the same on every rank."
                )


def constant_of(statements: list[tuple[float, set[int]]]) -> float:
    """The objective's constant, from each rank's constant and the agents whose terms it stated."""
    ranks, everyone = len(statements), set[int]().union(*(agents for _, agents in statements))
    if not everyone:
        return statements[0][0]
    total, counted = 0.0, set[int]()
    for rank, (constant, agents) in enumerate(statements):
        if agents == everyone and any(agent % ranks != rank for agent in agents):
            return constant
    for rank, (constant, agents) in sorted(enumerate(statements), key=lambda item: -len(item[1][1])):
        if not agents & counted:
            total += constant
        elif constant and not agents <= counted:
            raise ModelError(
                f"Rank {rank} states a constant and some of the other ranks' terms, so the constant cannot "
                "be shared out. State the whole objective there, or only that rank's own terms."
            )
        counted |= agents
    return total


def _match(
    names: list[Any], edge: tuple[int, int], lower: list[Fingerprint], upper: list[Fingerprint]
) -> list[tuple[int, int, float]]:
    """Pairs the lower-numbered agent's constraints with the other's, in the former's order."""
    start = f"The ranks disagree about the edge between agents {names[min(edge)]!r} and {names[max(edge)]!r}"
    if len(lower) != len(upper):
        raise ModelError(f"{start}: one states {len(lower)} constraints on it, the other {len(upper)}.")
    pairs, left = [], list(range(len(upper)))
    for i, a in enumerate(lower):
        j = next((j for j in left if sign_between(a, upper[j])), None)
        if j is None:
            b = upper[left[0]]
            what = (
                "its coefficients or bounds"
                if a.shapes == b.shapes
                else f"its shape, {sum(a.shapes)} or {sum(b.shapes)} rows"
            )
            raise ModelError(
                f"{start}: {what}. One has {a.text}, the other {b.text}. A placeholder p for the "
                "neighbour's whole product must be added to the agent's own, as in A @ x + p == c."
            )
        left.remove(j)
        pairs.append((i, j, sign_between(a, upper[j])))
    return pairs


def routes_of(local: LocalScope, sent: dict[int, Any], received: dict[int, Any]) -> Routes:
    halves: dict[tuple[int, int], list[Half]] = defaultdict(list)
    for half in local.halves:
        halves[half.agent, half.neighbour].append(half)
    inside = [(a.rows, b.rows) for (i, j), own in halves.items() for a, b in zip(own, halves.get((j, i), ()))]
    rows, partners = map(np.concatenate, zip((NO_INDEX, NO_INDEX), *inside))
    outside = {}
    for rank in sorted({*sent, *received}):
        mine, theirs, lines = sent.get(rank, {}), received.get(rank, {}), [(NO_INDEX, NO_VALUE)]
        for i, j in sorted({*mine, *((j, i) for i, j in theirs)}, key=sorted):
            both = mine.get((i, j), []), theirs.get((j, i), [])
            for a, b, sign in _match(local.agents.names, (i, j), *(both if i < j else both[::-1])):
                held = halves[i, j][a if i < j else b].rows
                lines.append((held, np.full(held.size, sign)))
        index, signs = map(np.concatenate, zip(*lines))
        outside[rank] = index, signs
    return Routes(rows, partners, outside)

"""Runs under mpiexec: the checks of `mpi_checks`, and those here, which need several ranks."""

import faulthandler
import os
import signal
import sys
import traceback
from itertools import pairwise
from unittest.mock import patch

import cvxpy as cp
import numpy as np
import pytest
from mpi4py import MPI
from mpi_checks import CHECKS, duals
from mpi_models import coupling, net, path, squares
from numpy.testing import assert_allclose

import cvxppg as ppg
from cvxppg import method
from cvxppg.network.mpi import MpiTransport


def own_part(comm, edge, count=4, nudge=0.0):
    """This rank's terms and edges of a path. `edge(i, a, b, first)` is told which side states it."""
    x = [cp.Variable(3) for _ in range(count)]
    here = range(comm.rank, count, comm.size)
    edges = {i: edge(i, x[i], x[i + 1], i in here) for i in range(count - 1) if i in here or i + 1 in here}
    return net([squares(i, x[i]) + i + nudge for i in here], list(edges.values()), x), edges


def assert_part_matches(comm, edge, whole, flips=False):
    (made, edges), x = own_part(comm, edge), [cp.Variable(3) for _ in range(4)]
    links = [whole(i, x[i], x[i + 1]) for i in range(3)]
    central = net([squares(i, x[i]) + i for i in range(4)], links, x)
    central.problem.solve(method="ppgadmm", eps=1e-9)
    placeholders = [
        (i + 1 if i % comm.size == comm.rank else i, v)
        for i, c in edges.items()
        for v in c.variables()
        if v.name() == "p"
    ]
    for agent, variable in placeholders:
        made.agents[agent].append(variable)
    assert made.solve(comm, eps=1e-8).status == "optimal"
    assert made.problem.value == pytest.approx(central.problem.value, rel=1e-6)
    for mine, expected in zip(made.variables(comm), central.variables(comm), strict=True):
        assert_allclose(mine.value, expected.value, atol=1e-6)
    for i, c in edges.items():
        sign = -1 if flips and i % comm.size != comm.rank else 1
        assert_allclose(sign * duals(c), duals(links[i]), atol=1e-5)


def own_terms_and_edges(comm):
    def shifted(i, a, b, first=True):
        return a == 2 * b + i

    def ball(i, a, b, first=True):
        return cp.norm(a - b if first else b - a) <= 0.2

    assert_part_matches(comm, shifted, shifted)
    assert_part_matches(
        comm, lambda i, a, b, first: shifted(i, a, b) if first else 2 * b + i == a, shifted, True
    )
    assert_part_matches(comm, ball, ball)


def placeholder_for_the_whole_product(comm):
    def products(i, a, b):
        return coupling(i, 2, 3) @ a, coupling(9 + i, 2, 3) @ b

    for relation in (lambda u: u == 1, lambda u: u >= 4, lambda u: cp.norm(u - 1) <= 0.1):
        assert_part_matches(
            comm,
            lambda i, a, b, first, f=relation: f(products(i, a, b)[not first] + cp.Variable(2, name="p")),
            lambda i, a, b, f=relation: f(sum(products(i, a, b))),
        )


def placeholder_of_unclear_sign_is_refused(comm):
    x, p = cp.Variable(3), cp.Variable(2)
    own = coupling(comm.rank, 2, 3) @ x
    agents = [[x, p], [p, x], [cp.Variable(), cp.Variable(), x]][comm.rank]
    for edge in (p == own, cp.norm(p - own) <= 1):
        made = net([squares(0, x)], [edge] * (comm.rank < 2), [*agents, []][: comm.size])
        with pytest.raises(ppg.ModelError, match="must be added"):
            made.solve(comm)


def variables_met_in_another_order(comm):
    w, b = [cp.Variable(2) for _ in range(2)], [cp.Variable(2) for _ in range(2)]
    terms = [cp.sum_squares(b[i] - i) + cp.sum_squares(w[i]) for i in range(2) if i == comm.rank]
    made = net(terms, [w[0] + 2 * b[0] == w[1] + 3 * b[1]], [[w[0], b[0]], [w[1], b[1]]])
    made.solve(comm, eps=1e-8)
    assert made.problem.value == pytest.approx(2 * 9 / 15)


def styles_may_be_mixed(comm):
    central = path(4)
    central.problem.solve(solver="CLARABEL")
    for whole in range(comm.size):
        made = path(4) if comm.rank == whole else own_part(comm, lambda i, a, b, first: a == b)[0]
        made.solve(comm, eps=1e-8)
        assert made.problem.value == pytest.approx(central.problem.value)


def disagreement_about_an_edge(comm):
    def never(state):
        raise AssertionError("it iterated")

    for one, other, message in [
        (lambda a, b: a == b, lambda a, b: a[:2] == b[:2], "its shape, 3 or 2 rows"),
        (lambda a, b: a == b, lambda a, b: a == 2 * b, "coefficients or bounds"),
        (lambda a, b: a == b, lambda a, b: a == b + 1e-6, "coefficients or bounds"),
        (lambda a, b: a <= b, lambda a, b: a >= b, "coefficients or bounds"),
        (lambda a, b: a <= b, lambda a, b: a <= b + np.array([0, 1, 0]), "coefficients or bounds"),
        (lambda a, b: cp.norm(a - b) <= 1e5, lambda a, b: cp.norm(a - b) <= 2e5, "coefficients or bounds"),
        (lambda a, b: a + b == 0, lambda a, b: a + 2 * b == 0, "coefficients or bounds"),
        (lambda a, b: a == b, lambda a, b: b >= 0, "one states 1 constraints on it, the other 0"),
    ]:
        with pytest.raises(ppg.ModelError, match=f"edge between agents 0 and 1.*{message}"):
            path(2, other if comm.rank == 1 else one).solve(comm, callback=never)


def disagreement_about_the_options(comm):
    last = comm.rank == comm.size - 1
    for name, value in (("eps", 1e-3), ("mode", "paper"), ("max_iter", 7), ("warm_start", False)):
        with pytest.raises(ppg.ModelError, match=f"disagree about the options: {name}"):
            path(3).solve(comm, **({name: value} if last else {}))
    with pytest.raises(ppg.ModelError, match="disagree about the options: agents"):
        path(3 + last).solve(comm)
    with pytest.raises(TypeError, match="no option 'epz'"):
        path(3).solve(comm, **({"epz": 1} if last else {}))
    made = path(3)
    with pytest.raises(ValueError, match="comm needs agents"):
        made.problem.solve(method="ppgadmm", comm=comm, agents=None if last else made.agents)


def multipliers_that_drift_apart_are_not_optimal(comm):
    made = path(2)
    made.solve(comm)
    # On an equality the gap between the copies lasts, and each agent alone finds itself stationary.
    method._KEPT[made.problem].cache.point.y += comm.rank
    with pytest.raises(cp.SolverError, match="different multipliers"):
        made.solve(comm)


def bad_data(comm):
    made, _ = own_part(comm, lambda i, a, b, first: a == b, nudge=np.nan if comm.rank == 1 else 0.0)
    with pytest.raises(ppg.ModelError, match="NaN") as caught:
        made.solve(comm)
    assert comm.rank == 1 or caught.value.__notes__ == ["This happened on rank 1."]


def exception_in_a_callback(comm):
    class Local(Exception):
        """Cannot be pickled."""

    # Long rows do not fit MPI's buffers, so a send that nobody receives would block.
    made = path(4, loss=lambda i, x: cp.sum_squares(x - i), shape=20_000)
    for k, mode, culprits, error in [
        (1, "auto", [0], KeyError),
        (10, "auto", [1], KeyboardInterrupt),
        (7, "paper", [comm.size - 1], SystemExit),
        (5, "auto", range(comm.size), KeyError),
        (3, "auto", [1], Local),
    ]:

        def callback(state, k=k, culprits=culprits, error=error):
            if state.k == k and comm.rank in culprits:
                raise error(f"from {comm.rank}")

        expected = RuntimeError if error is Local and comm.rank != 1 else error
        with pytest.raises(expected, match=f"from ({'|'.join(map(str, culprits))})") as caught:
            made.solve(comm, mode=mode, callback=callback)
        # Of several culprits, one may hear an alarm before its own fault. All must still agree.
        assert len(set(comm.allgather(caught.value.args[0][-1]))) == 1
    assert made.solve(comm).status == "optimal"


def exception_in_a_users_term(comm):
    calls = []

    class Fragile(ppg.Loss):
        lipschitz = 1.0

        def value(self, x):
            return x**2 / 2

        def gradient(self, x):
            calls.append(x)
            if len(calls) > allowed:
                raise ZeroDivisionError("worn out")
            return x

    term = ppg.atom(Fragile)
    for allowed in (0, 1, 4, 15):  # noqa: B007
        calls.clear()
        with pytest.raises(ZeroDivisionError, match="worn out"):
            path(3, loss=lambda i, x: cp.sum(term(x)) if i == 1 else squares(i, x)).solve(comm)


def interrupt_in_the_middle_of_an_exchange(comm):
    post, handler = MpiTransport._post_exchange, signal.getsignal(signal.SIGINT)

    def interrupted(self, outgoing):
        def late():
            if comm.rank == 1 and self._exchanges == 20:
                signal.raise_signal(signal.SIGINT)
            yield from outgoing.items()

        # The second pass over the buffers comes after the receives are posted, and before the sends.
        passes = iter([outgoing.items(), late()])
        return post(self, type("Buffers", (), {"items": lambda _: next(passes), "held": outgoing})())

    with patch.object(MpiTransport, "_post_exchange", interrupted), pytest.raises(KeyboardInterrupt):
        path(4).solve(comm)
    assert signal.getsignal(signal.SIGINT) is handler


def limits_on_one_rank(comm):
    for mode in ("auto", "paper"):
        for limit, message in (
            ({"time_limit": 0}, "time_limit"),
            ({"callback": lambda s: s.k == 12}, "callback"),
        ):
            made = path(5)
            with pytest.warns(UserWarning, match=message):
                result = made.solve(comm, mode=mode, **(limit if comm.rank == 1 else {}))
            assert result.status == "user_limit" and result.iterations <= 22
            assert len(set(comm.allgather((result.iterations, made.problem.value)))) == 1


def messages_go_to_neighbours_only(comm):
    sent = []

    class Tapped(MPI.Intracomm):
        def Dup(self):
            return Tapped(super().Dup())

        def Isend(self, buffer, rank, *tag):
            sent.append((rank, buffer.copy()))
            return super().Isend(buffer, rank, *tag)

        def Iallgather(self, values, pooled):
            sent.append(("all", values.copy()))
            return super().Iallgather(values, pooled)

    A = {(i, j): coupling(3 * i + j, 2, 100) for i in range(3) for j in range(3)}
    x, states = [cp.Variable(100) for _ in range(comm.size)], []
    edges = [A[i, j] @ x[i] + A[j, i] @ x[j] == 0 for i, j in pairwise(range(comm.size))]
    made = net([squares(i, v) for i, v in enumerate(x)], edges, x)
    neighbours = {comm.rank - 1, comm.rank + 1} & set(range(comm.size))
    made.solve(Tapped(comm))
    assert {rank for rank, _ in sent} == neighbours | {"all"}
    assert all(buffer.size <= 18 if rank == "all" else buffer.size == 2 for rank, buffer in sent)

    def note(state):
        states.append((state.x, sent.copy()))
        sent.clear()

    with pytest.warns(UserWarning, match="max_iter"):
        made.solve(Tapped(comm), mode="paper", max_iter=25, warm_start=False, callback=note)
    for k, (own, messages) in enumerate(states[1:], 2):
        assert [rank for rank, _ in messages] == ["all"] * (k % 10 == 1) + sorted(neighbours)
        for rank, buffer in messages[-len(neighbours) :]:
            assert_allclose(buffer, A[comm.rank, rank] @ own, atol=1e-12)


def then_a_solve(check):
    def run(comm):
        check(comm)
        CHECKS["path"](comm)

    return run


ON_RANKS = {
    check.__name__: then_a_solve(check)
    for check in (
        own_terms_and_edges,
        placeholder_for_the_whole_product,
        placeholder_of_unclear_sign_is_refused,
        variables_met_in_another_order,
        styles_may_be_mixed,
        disagreement_about_an_edge,
        disagreement_about_the_options,
        multipliers_that_drift_apart_are_not_optimal,
        bad_data,
        exception_in_a_callback,
        exception_in_a_users_term,
        interrupt_in_the_middle_of_an_exchange,
        limits_on_one_rank,
        messages_go_to_neighbours_only,
    )
}

if __name__ == "__main__":
    world, checks = MPI.COMM_WORLD, CHECKS | ON_RANKS
    for name in sys.argv[1:] or checks:
        # A hang ends with each rank's stack.
        faulthandler.dump_traceback_later(40, exit=True)
        try:
            checks[name](world)
        except BaseException:
            print(f"{name} failed on rank {world.rank}:\n{traceback.format_exc()}", flush=True)
            os._exit(1)
        world.Barrier()
        if world.rank == 0:
            print(f"{name} passed", flush=True)
    if world.rank == 0:
        print(f"all passed on {world.size} ranks")

"""Keeps BLAS to one thread where more would only wait on each other."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock, get_ident
from typing import ClassVar, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the libraries are listed)
from threadpoolctl import ThreadpoolController

from cvxppg.functions.smooth import Quadratic
from cvxppg.model import Model

# Only products with more entries than this gain from several threads.
LARGE_DATA = 3e6

T = TypeVar("T")

_BLAS = ThreadpoolController().select(user_api="blas").lib_controllers


class _Limit:
    """The limit is the whole process's, so solves in several Python threads share one."""

    lock = RLock()
    holders: ClassVar[dict[object, int]] = {}  # each hold on the limit, and its thread
    original: list[int] | None = None

    @classmethod
    def settle(cls) -> None:
        """Make the limit match the holders. It may be called again after an interruption at any point."""
        if cls.holders:
            cls.original = cls.original or [library.get_num_threads() for library in _BLAS]
            for library in _BLAS:
                library.set_num_threads(1)
        elif cls.original is not None:
            for library, threads in zip(_BLAS, cls.original):
                library.set_num_threads(threads)
            cls.original = None


@contextmanager
def threads_for(model: Model) -> Iterator[None]:
    data = [model.K.entries, *(term.K.entries for term in model.S.terms)]
    data += [term.f.P.size for term in model.S.terms if isinstance(term.f, Quadratic)]
    if max(data) > LARGE_DATA:
        yield
        return
    hold = object()
    try:
        with _Limit.lock:
            _Limit.holders[hold] = get_ident()
            _Limit.settle()
        yield
    finally:
        with _Limit.lock:
            _Limit.holders.pop(hold, None)
            _Limit.settle()


def with_threads_for(model: Model, items: Iterator[T]) -> Iterator[T]:
    """The limit holds while an item is being made, and not while it is being used."""
    while True:
        with threads_for(model):
            item = next(items, None)
        if item is None:
            return
        yield item


@contextmanager
def threads_restored() -> Iterator[None]:
    """Around a whole solve: lets go of a hold that Ctrl-C kept `threads_for` from letting go of."""
    earlier, thread = _Limit.holders.copy(), get_ident()
    try:
        yield
    finally:
        with _Limit.lock:
            for hold, owner in _Limit.holders.copy().items():
                if owner == thread and hold not in earlier:
                    del _Limit.holders[hold]
            _Limit.settle()

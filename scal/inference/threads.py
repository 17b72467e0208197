"""Calls of one compiled function, shared among the cores. The answers do not depend on how."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from scal.jax_settings import cores

T = TypeVar("T")
R = TypeVar("R")

# A shorter call is mostly Python, which runs in one thread at a time.
_SECONDS_WORTH_SHARING = 3e-4
_MOST_THREADS, _LEAST_CALLS = 8, 8
_this_thread = threading.local()


@contextlib.contextmanager
def unshared() -> Iterator[None]:
    """For work that has the other cores busy already, or whose calls depend on their order."""
    before, _this_thread.is_alone = getattr(_this_thread, "is_alone", False), True
    try:
        yield
    finally:
        _this_thread.is_alone = before


def shared(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    count = min(cores(), _MOST_THREADS)
    if count == 1 or len(items) < _LEAST_CALLS or getattr(_this_thread, "is_alone", False):
        return list(map(function, items))
    began, first = time.perf_counter(), function(items[0])
    if time.perf_counter() - began < _SECONDS_WORTH_SHARING:
        return [first, *map(function, items[1:])]
    with ThreadPoolExecutor(count) as threads:
        return [first, *threads.map(function, items[1:])]

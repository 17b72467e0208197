"""Calls that are shared among threads. The results do not depend on how many there are.

Compiled programs release the interpreter lock, so threads use all cores and share one compilation. Unlike
processes, they need no `__main__` guard.
"""

from __future__ import annotations

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from scal.jax_settings import cores

T = TypeVar("T")
R = TypeVar("R")

# A shorter call is mostly Python, which runs in one thread at a time.
_SECONDS_WORTH_SHARING = 3e-4
_MAX_THREADS = 8
_MIN_CALLS = 8
_this_thread = threading.local()
_native_thread_pools = functools.cache(ThreadpoolController)


def _is_unshared() -> bool:
    return getattr(_this_thread, "is_unshared", False)


@contextlib.contextmanager
def unshared() -> Iterator[None]:
    """Makes `shared` serial in this thread: where the other cores are busy, or the order of calls matters."""
    before = _is_unshared()
    _this_thread.is_unshared = True
    try:
        yield
    finally:
        _this_thread.is_unshared = before


def shared(function: Callable[[T], R], items: Sequence[T], *, are_long: bool = False) -> list[R]:
    """`function` of each item, in order. The first call runs alone, since it may compile.

    Calls that `are_long` use every core, however few they are. Others are shared only where that pays.
    """
    count = cores() if are_long else min(cores(), _MAX_THREADS)
    least_calls = 2 if are_long else _MIN_CALLS
    if count == 1 or len(items) < least_calls or _is_unshared():
        return list(map(function, items))
    began = time.perf_counter()
    first = function(items[0])
    if not are_long and time.perf_counter() - began < _SECONDS_WORTH_SHARING:
        return [first, *map(function, items[1:])]
    with ThreadPoolExecutor(count) as threads:
        return [first, *threads.map(function, items[1:])]


def interruptible_map(
    function: Callable[[T, threading.Event], R], items: Sequence[T], count: int, waits: bool
) -> list[R]:
    """`function(item, stop)` for each item, in `count` threads.

    An error or an interruption sets `stop` and cancels the calls that have not begun. If it `waits`, those
    that have begun finish first.
    """
    stop = threading.Event()
    threads = ThreadPoolExecutor(count)
    function = unshared()(function)
    try:
        # The idle threads of BLAS would spin on the other cores.
        with _native_thread_pools().limit(limits=1, user_api="blas"):
            futures = [threads.submit(function, item, stop) for item in items]
            for future in as_completed(futures):
                future.result()
        return [future.result() for future in futures]
    finally:
        stop.set()
        threads.shutdown(wait=waits, cancel_futures=True)

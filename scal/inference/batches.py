"""Many independent tasks: on the local cores or a Dask cluster, each saved as it finishes.

Locally they run in threads. Compiled programs release the interpreter lock, so threads use all cores and
share one compilation; unlike processes they need no `__main__` guard.
"""

from __future__ import annotations

import contextlib
import functools
import io
import os
import pickle
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from scal.files.checksums import read_intact, with_checksum
from scal.files.folders import partial_files, require_writable, write_file
from scal.inference.threads import unshared
from scal.jax_settings import cores
from scal.spec.code import Code, classes_in
from scal.spec.digest import digest, library_versions, source_digest
from scal.spec.problems import InputError, Problem

Outcome = dict[str, Any]
"""Arrays, numbers and text by name. All come back as arrays, as they do from the disk."""
Task = Callable[[Any, Any], Outcome]
"""A function of a module, taking what all tasks share and then its own item."""
K = TypeVar("K", bound=Hashable)
T = TypeVar("T")

_MOST_IN_FLIGHT = 512
_CONNECTING_SECONDS = 10
_libraries = functools.cache(ThreadpoolController)


class ClusterError(InputError):
    """The cluster cannot run any task."""


@dataclass(frozen=True)
class Batch:
    """Where tasks run, and where their outcomes are kept."""

    client: Any = None
    is_serial: bool = False
    checkpoint: Path | None = None
    progress: bool = False

    @classmethod
    @contextlib.contextmanager
    def on(cls, scheduler: Any, checkpoint: str | os.PathLike[str] | None, progress: bool) -> Iterator[Batch]:
        """`scheduler` is None for the local cores, "serial", a Dask scheduler's address, or a Dask client."""
        folder = None if checkpoint is None else Path(checkpoint)
        if folder:
            require_writable(folder, foreign=())
        is_serial = isinstance(scheduler, str) and scheduler == "serial"
        with contextlib.ExitStack() as stack:
            client = None if is_serial else scheduler
            if isinstance(client, str):
                client = stack.enter_context(_connected(client))
            if not (client is None or hasattr(client, "submit")):
                remedy = 'Give a Dask client, its scheduler\'s address, or "serial".'
                raise InputError(Problem("scheduler", f"a {type(client).__name__} cannot run tasks", remedy))
            yield cls(client, is_serial, folder, progress)

    def job(self, task: Task, shared: Any) -> Callable[[Any], Outcome]:
        """A function that waits for one item's outcome. Any thread may call it."""
        roots = [task, *classes_in(shared)] if self.checkpoint or self.client else []
        code = Code(roots)
        began_as = code.digest_before_own_changes()
        common = self.checkpoint and digest(source_digest(), began_as, library_versions(), shared)
        sent = self.client and self.client.submit(bytes, pickle.dumps((task, shared, roots)), pure=False)

        def outcome_of(item: Any) -> Outcome:
            path = self.checkpoint and self.checkpoint / f"{digest(common, item)}.npz"
            if path and (saved := _saved(path)) is not None:
                return saved
            if self.client is None:
                try:
                    outcome = task(shared, item)
                finally:
                    code.note_own_changes(began_as)
            else:
                arguments = (_code_digest(code), sent, pickle.dumps(item))
                try:
                    outcome = self.client.submit(_on_worker, *arguments, pure=False).result()
                except CancelledError:
                    what = "the cluster has dropped its tasks"
                    raise ClusterError(Problem("scheduler", what, "Start it again, and resume.")) from None
            outcome = {name: np.asarray(value) for name, value in outcome.items()}
            if path:
                content = io.BytesIO()
                np.savez(content, allow_pickle=False, **outcome)
                write_file(path, with_checksum(content.getvalue(), path.name))
            return outcome

        return outcome_of

    def each(self, function: Callable[[Any, threading.Event], T], items: Sequence[Any]) -> list[T]:
        """`function(item, stop)` in as many threads as there is room for. An interruption sets `stop`."""
        room = 1 if self.is_serial else _MOST_IN_FLIGHT if self.client else cores()
        stop, threads = threading.Event(), ThreadPoolExecutor(room)
        function = unshared()(function)
        try:
            with _libraries().limit(
                limits=1, user_api="blas"
            ):  # its idle threads would spin on the other cores
                futures = [threads.submit(function, item, stop) for item in items]
                for future in as_completed(futures):
                    future.result()
            return [future.result() for future in futures]
        finally:
            stop.set()
            threads.shutdown(wait=self.client is None, cancel_futures=True)

    def run(self, title: str, task: Task, shared: Any, items: Mapping[K, Any]) -> Results[K]:
        """A task that fails is reported, and the others go on. It is tried again if the batch is resumed.

        A fault of the disk, the memory or the cluster stops the batch, as it says nothing about the task.
        """
        job = self.job(task, shared)

        def attempt(item: Any, _: threading.Event) -> Outcome | str:
            try:
                return job(item)
            except (OSError, MemoryError, ClusterError):
                raise
            except Exception as error:
                return f"{type(error).__name__}: {error}".strip().removesuffix(".")
            finally:
                bar.update()

        with self.bar(title, len(items)) as bar:
            found = dict(zip(items, self.each(attempt, list(items.values())), strict=True))
        failed = {key: own for key, own in found.items() if isinstance(own, str)}
        return Results({key: own for key, own in found.items() if not isinstance(own, str)}, failed)

    def bar(self, title: str, total: int) -> Any:
        return tqdm(desc=title, total=total, disable=not self.progress, mininterval=0.5, leave=False)


class Results(dict[K, Outcome]):
    """The outcomes of the tasks that finished. `failed` says what stopped each of the others."""

    def __init__(self, done: Mapping[K, Outcome], failed: Mapping[K, str]) -> None:
        super().__init__(done)
        self.failed = dict(failed)


def discard(checkpoint: Path) -> None:
    """Once the results are saved in full."""
    for path in (*checkpoint.glob(f"{'?' * 64}.npz"), *partial_files(checkpoint)):
        path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        checkpoint.rmdir()


def _saved(path: Path) -> Outcome | None:
    if (content := read_intact(path)) is None:
        return None
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return dict(arrays)


def _code_digest(code: Code) -> str:
    return digest(source_digest(), code.digest)


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        remedy = 'Install it with pip install "scal-fisheries[cluster]".'
        raise InputError(Problem("scheduler", "a cluster needs Dask", remedy)) from None
    try:
        return Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        what = f"no Dask scheduler answers there ({error})"
        raise InputError(Problem(f"scheduler {address}", what, "Give it as tcp://HOST:PORT.")) from None


@functools.lru_cache(maxsize=4)
def _unpickled(job: bytes) -> tuple[Task, Any, str]:
    """The task, what its items share, and the digest of this worker's code for it."""
    task, shared, roots = pickle.loads(job)
    return task, shared, _code_digest(Code(roots))


def _on_worker(code: str, job: bytes, item: bytes) -> Outcome:
    task, shared, code_here = _unpickled(job)
    if code != code_here:
        what = "a worker has other code than the client"
        remedy = "Give both the same scal and Python, and the same patches."
        raise ClusterError(Problem("scheduler", what, remedy))
    with unshared():
        return task(shared, pickle.loads(item))

"""Many independent tasks: in local threads or on a Dask cluster, each saved as it finishes."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from tqdm import tqdm

from scal.files.folders import require_writable
from scal.inference.checkpoints import Checkpoint
from scal.inference.cluster import ClusterError, Outcome, RemoteJob, Task, connect
from scal.inference.threads import interruptible_map
from scal.jax_settings import cores
from scal.spec.code import Code, classes_in
from scal.spec.problems import InputError, Problem

if TYPE_CHECKING:
    from distributed import Client

K = TypeVar("K", bound=Hashable)
T = TypeVar("T")
R = TypeVar("R")

_MAX_IN_FLIGHT = 512  # tasks submitted to a cluster at one time


@dataclass(frozen=True)
class Batch:
    """Where tasks run, and where their outcomes are kept."""

    client: Client | None = None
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
                client = stack.enter_context(connect(client))
            if not (client is None or hasattr(client, "submit")):
                remedy = 'Give a Dask client, its scheduler\'s address, or "serial".'
                raise InputError(Problem("scheduler", f"a {type(client).__name__} cannot run tasks", remedy))
            yield cls(client, is_serial, folder, progress)

    def job(self, task: Task, shared: object) -> Callable[[object], Outcome]:
        """A function that waits for one item's outcome. Any thread may call it."""
        roots = [task, *classes_in(shared)] if self.checkpoint or self.client else []
        code = Code(roots)
        first_digest = code.digest_before_side_effects()
        checkpoint = Checkpoint(self.checkpoint, first_digest, shared) if self.checkpoint else None

        def run_locally(item: object) -> Outcome:
            try:
                return task(shared, item)
            finally:
                code.note_side_effects(first_digest)

        run = run_locally if self.client is None else RemoteJob(self.client, task, shared, roots, code)

        def outcome_of(item: object) -> Outcome:
            if checkpoint and (saved := checkpoint.load(item)) is not None:
                return saved
            outcome = {name: np.asarray(value) for name, value in run(item).items()}
            if checkpoint:
                checkpoint.save(item, outcome)
            return outcome

        return outcome_of

    def each(self, function: Callable[[T, threading.Event], R], items: Sequence[T]) -> list[R]:
        """`function(item, stop)` in as many threads as can be kept busy. An interruption sets `stop`."""
        if self.is_serial:
            threads = 1
        elif self.client:
            threads = _MAX_IN_FLIGHT
        else:
            threads = cores()
        return interruptible_map(function, items, threads, waits=self.client is None)

    def run(self, title: str, task: Task, shared: object, items: Mapping[K, object]) -> Results[K]:
        """A task that fails is reported, and the others go on. It is tried again if the batch is resumed.

        A fault of the disk, the memory or the cluster stops the batch, as it says nothing about the task.
        """
        job = self.job(task, shared)

        def outcome_or_error(item: object, _: threading.Event) -> Outcome | str:
            try:
                return job(item)
            except (OSError, MemoryError, ClusterError):
                raise
            except Exception as error:
                return f"{type(error).__name__}: {error}".strip().removesuffix(".")
            finally:
                bar.update()

        with self.bar(title, len(items)) as bar:
            results = dict(zip(items, self.each(outcome_or_error, list(items.values())), strict=True))
        done = {key: result for key, result in results.items() if not isinstance(result, str)}
        failed = {key: result for key, result in results.items() if isinstance(result, str)}
        return Results(done, failed)

    def bar(self, title: str, total: int) -> tqdm:
        return tqdm(desc=title, total=total, disable=not self.progress, mininterval=0.5, leave=False)


class Results(dict[K, Outcome]):
    """The outcomes of the tasks that finished. `failed` says what stopped each of the others."""

    def __init__(self, done: Mapping[K, Outcome], failed: Mapping[K, str]) -> None:
        super().__init__(done)
        self.failed = dict(failed)

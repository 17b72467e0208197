"""Tasks on a Dask cluster, whose workers must have the same code as the client."""

from __future__ import annotations

import functools
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any

from scal.inference.threads import unshared
from scal.spec.code import Code
from scal.spec.digest import digest, source_digest
from scal.spec.problems import InputError, Problem

if TYPE_CHECKING:
    from distributed import Client

Outcome = dict[str, Any]
"""Arrays, numbers and text by name. All come back as arrays, as they do from the disk."""
Task = Callable[[Any, Any], Outcome]
"""A module-level function of what all tasks share, and of one item."""

_CONNECTING_SECONDS = 10


class ClusterError(InputError):
    """The cluster cannot run any task."""


def connect(address: str) -> Client:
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


class RemoteJob:
    """A task and what its items share, sent to the cluster once. `code` is all that `roots` can reach."""

    def __init__(
        self, client: Client, task: Task, shared: object, roots: Sequence[object], code: Code
    ) -> None:
        self._client = client
        self._code_digest = _code_digest(code)
        self._sent = client.submit(bytes, pickle.dumps((task, shared, roots)), pure=False)

    def __call__(self, item: object) -> Outcome:
        arguments = (self._code_digest, self._sent, pickle.dumps(item))
        try:
            return self._client.submit(_on_worker, *arguments, pure=False).result()
        except CancelledError:
            what = "the cluster has dropped its tasks"
            raise ClusterError(Problem("scheduler", what, "Start it again, and resume.")) from None


def _code_digest(code: Code) -> str:
    return digest(source_digest(), code.digest)


@functools.lru_cache(maxsize=4)
def _unpickled(job: bytes) -> tuple[Task, object, str]:
    """The task, what its items share, and the digest of this worker's code for it."""
    task, shared, roots = pickle.loads(job)
    return task, shared, _code_digest(Code(roots))


def _on_worker(client_digest: str, job: bytes, item: bytes) -> Outcome:
    task, shared, worker_digest = _unpickled(job)
    if client_digest != worker_digest:
        what = "a worker has other code than the client"
        remedy = "Give both the same scal and Python, and the same patches."
        raise ClusterError(Problem("scheduler", what, remedy))
    with unshared():
        return task(shared, pickle.loads(item))

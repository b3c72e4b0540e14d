"""Running chunks on a Dask cluster. See docs/how-to/clusters.md."""

# Dask's client carries no types.
# mypy: allow-untyped-calls

import pickle
import uuid
import warnings
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from time import monotonic, sleep
from typing import Any

import dask.config
from distributed import Client, Future, KilledWorker
from distributed.versions import VersionMismatchWarning

from jaxesg.app.compute import cluster_worker
from jaxesg.app.compute.pickling import dumps
from jaxesg.app.compute.software import python
from jaxesg.errors import InputError
from jaxesg.simulation.chunks import Job, Placement

# How long to wait for the scheduler, and for a worker while there is none.
CONNECT_SECONDS, WORKER_SECONDS = 10.0, 60.0
# A task takes as many chunks as fit in these, since it costs the scheduler the same however small.
# The seconds are for each hundred threads, so that the scheduler's load does not grow with them.
TASK_SECONDS, TASK_BYTES = 1.0, 2**23
TASKS_PER_THREAD = 3
_POLL_SECONDS = 2.0


class _Client(Client):
    def start(self, **options: Any) -> None:
        try:
            super().start(**options)
        except Exception:
            self.close()  # left half open, it would hold up Python's exit
            raise


@contextmanager
def connected(address: str, device: str | None) -> Iterator[tuple[Placement, dict[str, str]]]:
    """The workers of the scheduler at `address`, each on that kind of device, and their arithmetic."""
    try:
        # Dask only warns of other versions, with a table that would bury a refusal.
        with warnings.catch_warnings(record=True) as held:
            warnings.simplefilter("always", VersionMismatchWarning)
            client = _Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at '{address}': {error}") from None
    try:
        checked = _Cluster(client, address, device).placement()
        for warning in held:
            warnings.warn(warning.message, stacklevel=1)
        yield checked
    finally:
        client.close()


class _Cluster:
    def __init__(self, client: Any, address: str, device: str | None) -> None:
        self._client, self._address = client, address
        self._requirements = device, cluster_worker.software()
        self._threads: dict[str, int] = {}
        self._same_python: set[str] = set()
        self._recount_at = 0.0

    def placement(self) -> tuple[Placement, dict[str, str]]:
        """Check the scheduler and every worker. Chunks are sized for the smallest."""
        with self._translating_errors():
            self._check_pythons()
            self._count_workers()
            try:
                self._client.run_on_scheduler(cluster_worker.hold, b"")
            except ImportError:
                raise InputError(f"the scheduler at {self._address} needs jaxesg installed") from None
            asked = [address for address in self._threads if address in self._same_python]
            found = self._client.run(
                cluster_worker.hardware, *self._requirements, workers=asked, on_error="return"
            )
        for address, answer in found.items():
            if isinstance(answer, InputError | ImportError):
                raise InputError(f"cannot use the worker at {address}: {answer}")
        answers = [answer for answer in found.values() if not isinstance(answer, Exception)]
        if not answers:
            raise InputError(f"no worker of the scheduler at {self._address} answers: {found}")
        workers, kinds = zip(*answers, strict=True)
        smallest = min(workers, key=lambda one: (one.chunk, one.memory))
        arithmetic = {name: " or ".join(sorted({kind[name] for kind in kinds})) for name in kinds[0]}
        return Placement(self.run, smallest, len(workers)), arithmetic

    def run(self, job: Job[Any], chunks: Iterable[int]) -> Generator[Any, None, None]:
        """Keep a few tasks ahead of each thread, and yield their results in order."""
        left, per_task, name = deque(chunks), 1, uuid.uuid4().hex
        total = len(left)
        pending: deque[Future[Any]] = deque()
        with self._translating_errors():
            self._count_workers()
            # Dask would advise scattering a large job, but scattered data dies with its workers.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
                pickled_job = self._client.submit(cluster_worker.hold, dumps(job), key=f"job-{name}")
            # Dask keeps tasks near the job's only copy, so the first go to each worker in turn.
            turns = [*self._threads] * max(self._threads.values())
            assignments = ({"workers": worker, "allow_other_workers": True} for worker in turns)
            try:
                while left or pending:
                    most_pending = TASKS_PER_THREAD * sum(self._threads.values())
                    size = max(
                        min(per_task, total // most_pending), 1
                    )  # a short job must still reach all
                    while left and len(pending) < most_pending:
                        some = [left.popleft() for _ in range(min(size, len(left)))]
                        task = self._client.submit(
                            cluster_worker.compute,
                            *(name, pickled_job, some, *self._requirements),
                            key=(f"chunks-{name}", some[0]),
                            priority=-some[0],
                            **next(assignments, {}),
                        )
                        pending.append(task)
                    packed, seconds = self._result(pending.popleft())
                    results = pickle.loads(packed)
                    per_task = int(
                        min(self._task_seconds / seconds, TASK_BYTES * len(results) / len(packed))
                    )
                    yield from results
            finally:
                for future in (*pending, pickled_job):
                    future.release()

    @property
    def _task_seconds(self) -> float:
        return TASK_SECONDS * max(sum(self._threads.values()) / 100, 1)

    def _result(self, task: "Future[Any]") -> tuple[bytes, float]:
        while True:
            self._count_workers()
            try:
                return task.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                continue
            except Exception:
                if task.status == "error":
                    self._check_pythons()  # a worker that has only just joined may be the cause
                raise

    def _count_workers(self) -> None:
        """Workers come and go. If all have gone, wait a while for another."""
        if (began := monotonic()) < self._recount_at:
            return
        while not (threads := self._client.nthreads()):
            if monotonic() - began > WORKER_SECONDS:
                raise InputError(
                    f"the scheduler at {self._address} has had no workers for {WORKER_SECONDS:g} "
                    f"seconds: start some with `dask worker {self._address}`"
                )
            sleep(0.1)
        if not threads.keys() <= self._same_python:
            self._check_pythons()
        self._threads, self._recount_at = threads, monotonic() + _POLL_SECONDS

    def _check_pythons(self) -> None:
        """Refuse a scheduler or a worker on another Python. Dask answers this without any pickle."""
        versions = self._client.get_versions()
        members = {f"the scheduler at {self._address}": versions["scheduler"]}
        members |= {f"the worker at {address}": found for address, found in versions["workers"].items()}
        for member, found in members.items():
            if (theirs := ".".join(found["host"]["python"].split(".")[:2])) != python():
                raise InputError(
                    f"{member} has Python {theirs}, but this is Python {python()}: "
                    "the client, the scheduler and every worker need the same minor version"
                )
        self._same_python.update(versions["workers"])

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker:
            raise InputError(
                "the same chunks have killed several workers: give them more memory, or lower `chunk`"
            ) from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise InputError(f"the connection to the cluster at {self._address} was lost") from error

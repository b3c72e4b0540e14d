"""Running chunks on a Dask cluster. See docs/how-to/clusters.md."""

# Dask's client carries no types.
# mypy: allow-untyped-calls

import pickle
import uuid
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from time import monotonic, sleep
from typing import Any

import dask.config
from distributed import Client, Future, KilledWorker

from jaxesg.app.compute import cluster_worker
from jaxesg.app.compute.pickling import dumps
from jaxesg.app.compute.software import build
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
def connected(address: str, device: str | None) -> Iterator[Placement]:
    """The workers of the scheduler at `address`, each using that kind of device."""
    try:
        client = _Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at '{address}': {error}") from None
    try:
        yield _Cluster(client, address, device).placement()
    finally:
        client.close()


class _Cluster:
    def __init__(self, client: Any, address: str, device: str | None) -> None:
        self._client, self._address = client, address
        self._requirements = device, build()
        self._threads: dict[str, int] = {}
        self._recount_at = 0.0

    def placement(self) -> Placement:
        """Check the scheduler and every worker. Chunks are sized for the smallest."""
        with self._translating_errors():
            self._count_workers()
            try:
                self._client.run_on_scheduler(cluster_worker.hold, b"")
            except ImportError:
                raise InputError(f"the scheduler at {self._address} needs jaxesg installed") from None
            found = self._client.run(cluster_worker.hardware, *self._requirements, on_error="return")
        for address, answer in found.items():
            if isinstance(answer, InputError | ImportError):
                raise InputError(f"cannot use the worker at {address}: {answer}")
        workers = [answer for answer in found.values() if not isinstance(answer, Exception)]
        if not workers:
            raise InputError(f"no worker of the scheduler at {self._address} answers: {found}")
        smallest = min(workers, key=lambda one: (one.chunk, one.memory))
        return Placement(self.run, smallest, len(workers))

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

    def _result(self, task: Future[Any]) -> tuple[bytes, float]:
        while True:
            self._count_workers()
            with suppress(TimeoutError):
                return task.result(timeout=_POLL_SECONDS)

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
        self._threads, self._recount_at = threads, monotonic() + _POLL_SECONDS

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

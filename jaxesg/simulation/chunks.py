"""The host loop over chunks, in order and in bounded memory, and the choice of where they run."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxesg.numerics.checks import Floats
from jaxesg.simulation.devices import Hardware, worker_count

if TYPE_CHECKING:
    from jaxesg.simulation.settings import Settings

Result = TypeVar("Result")
# Called with the work done so far and the total.
Progress: TypeAlias = Callable[[int, int], None]

_VALUES_PER_CHUNK = 4_000_000


@dataclass(frozen=True)
class Job(Generic[Result]):
    """One loop. Calling it with the number of a chunk gives that chunk's result, on any machine."""

    compute: Callable[[NDArray[np.int64], int], Result]
    items: int
    size: int

    @property
    def chunks(self) -> range:
        """The numbers of its chunks."""
        return range(max(-(-self.items // self.size), 1))

    def __call__(self, chunk: int) -> Result:
        first = chunk * self.size
        return self.compute(np.arange(first, first + self.size), min(self.size, self.items - first))


# Yields the results of some of a job's chunks, in the order given.
Runner: TypeAlias = Callable[[Job[Any], Iterable[int]], Generator[Any, None, None]]


def on_threads(job: Job[Result], chunks: Iterable[int]) -> Generator[Result, None, None]:
    """The runner that uses this machine."""
    device = jax.default_device.value  # which a new thread does not inherit

    def run(chunk: int) -> Result:
        with jax.default_device(device):
            return job(chunk)

    chunks = iter(chunks)
    yield from map(job, islice(chunks, 1))  # alone, or every thread would compile it
    workers = worker_count()
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for chunk in chunks:
            pending.append(pool.submit(job if device is None else run, chunk))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class Placement:
    """Where chunks run: by default here, or else on a number of `workers` with some other hardware."""

    run: Runner = on_threads
    remote: Hardware | None = None
    workers: int = 0

    @property
    def hardware(self) -> Hardware:
        """What computes a chunk."""
        return self.remote or Hardware.here()


_placement = ContextVar("placement", default=Placement())  # noqa: B039 (it is immutable)


def placement() -> Placement:
    """The placement in force."""
    return _placement.get()


@contextmanager
def placed(where: Placement) -> Iterator[None]:
    """Put a placement in force for a block, in this thread."""
    before = _placement.set(where)
    try:
        yield
    finally:
        _placement.reset(before)


def map_chunks(
    compute: Callable[[NDArray[np.int64], int], Result],
    items: int,
    size: int,
    progress: Progress | None = None,
) -> Iterator[Result]:
    """Yield `compute(numbers, wanted)` for the items 0 to `items` - 1, `size` at a time.

    Every chunk has `size` numbers, so that one compilation serves all; only the first `wanted` count.
    `compute` must be pure and hold only what it needs, since all that it holds is sent to workers and
    identifies it in a checkpoint. It should reduce what it can, and return NumPy arrays.
    """
    job = Job(compute, items, size)
    with closing(placement().run(job, job.chunks)) as results:
        for number, result in enumerate(results, start=1):
            if progress is not None:
                progress(min(number * size, items), items)
            yield result


def draws_per_chunk(paths: int, paths_per_draw: int, values_per_path: int = 0) -> int:
    """The whole draws in a chunk of at most `paths` paths, and at least one.

    A chunk that keeps `values_per_path` numbers of each path has fewer if memory requires it.
    """
    if values_per_path:
        paths = min(paths, _VALUES_PER_CHUNK // values_per_path)
    return max(paths // paths_per_draw, 1)


def map_draws(
    compute: Callable[[NDArray[np.int64], int], Result],
    settings: "Settings",
    progress: Progress | None = None,
    *,
    whole: bool = False,
    values_per_path: int = 0,
) -> Iterator[Result]:
    """`map_chunks` over the draws that hold the paths of `settings`, in chunks of `draws_per_chunk`.

    `whole` leaves out a last draw that the paths do not fill, as a standard error must.
    """
    per_draw = settings.paths_per_draw
    draws = settings.paths // per_draw if whole else -(-settings.paths // per_draw)
    size = draws_per_chunk(settings.chunk, per_draw, values_per_path)
    return map_chunks(compute, draws, size, progress)


def in_batches(function: Callable[[Any], Any], rows: NDArray[Any], size: int) -> Any:
    """A compiled function of rows, given `size` at a time so that one compilation serves any number."""
    batches = np.resize(rows, (-(-len(rows) // size), size, *rows.shape[1:]))
    results = (jax.device_get(function(batch)) for batch in batches)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(rows)], *results)


def observations(values: Floats, paths_per_draw: int) -> Floats:
    """The mean of each whole draw, from values in path order: an antithetic pair counts once."""
    draws = len(values) // paths_per_draw
    grouped = values[: draws * paths_per_draw].reshape(draws, paths_per_draw, *values.shape[1:])
    return grouped.mean(axis=1)

"""The host loop that runs compiled chunks on every core, in order and in bounded memory."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxesg.numerics.checks import Floats

Result = TypeVar("Result")
# Called with the work done so far and the total.
Progress: TypeAlias = Callable[[int, int], None]

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # A chunk is too small to share between cores; each core gets its own. The second pass would
    # remove the barriers before they can keep kernels apart.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
}


def chunk_kernel(function: Callable[..., Result], static: tuple[str, ...] = ()) -> Callable[..., Result]:
    """`jax.jit`, tuned for chunks that fit a core's cache. JAX allows this only at the top level."""
    return jax.jit(function, static_argnames=static, compiler_options=_CPU_OPTIONS)


def worker_count() -> int:
    """Threads to feed the device with: one a core on the CPU, and two to keep an accelerator busy."""
    if jax.default_backend() != "cpu":
        return 2
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_chunks(
    compute: Callable[[NDArray[np.int64], int], Result],
    items: int,
    size: int,
    progress: Progress | None = None,
) -> Iterator[Result]:
    """Yield `compute(numbers, wanted)` for the items 0 to `items` - 1, `size` at a time.

    Every chunk has `size` numbers, so that one compilation serves all; only the first `wanted` count.
    """

    def run(first: int) -> Result:
        return compute(np.arange(first, first + size), min(size, items - first))

    def results() -> Iterator[Result]:
        yield run(0)  # alone, or every thread would compile it
        workers = worker_count()
        pending: deque[Future[Result]] = deque()
        pool = ThreadPoolExecutor(workers)
        try:
            for first in range(size, items, size):
                pending.append(pool.submit(run, first))
                if len(pending) > workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    for number, result in enumerate(results(), start=1):
        if progress is not None:
            progress(min(number * size, items), items)
        yield result


def observations(values: Floats, paths_per_draw: int) -> Floats:
    """The mean of each whole draw, from values in path order: an antithetic pair counts once."""
    draws = len(values) // paths_per_draw
    grouped = values[: draws * paths_per_draw].reshape(draws, paths_per_draw, *values.shape[1:])
    return grouped.mean(axis=1)

"""What a Dask worker runs. The scheduler imports this too, so JAX is loaded only when needed."""

import pickle
import platform
import threading
from dataclasses import dataclass, field
from time import perf_counter
from typing import TYPE_CHECKING, Any

from jaxesg.app.compute.software import arithmetic, build, python
from jaxesg.errors import InputError

if TYPE_CHECKING:
    from jaxesg.simulation.devices import Hardware

_JOBS_KEPT = 4


@dataclass
class _LoadedJob:
    job: Any
    compiled: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)


_loaded: dict[str, _LoadedJob] = {}
_loading = threading.Lock()


def software() -> dict[str, str]:
    """What must be the same on the client and on every worker."""
    return {"Python": python()} | build()


def hardware(device: str | None, expected: dict[str, str]) -> tuple["Hardware", dict[str, str]]:
    """This worker's hardware and its arithmetic. Software that is not the `expected` is refused."""
    for name, found in software().items():
        if found != expected.get(name, found):
            raise InputError(f"a worker has {name} {found}, but this is {name} {expected[name]}")
    from jaxesg.app.compute.compilation_cache import use_safe_store
    from jaxesg.simulation.devices import Hardware, on_device

    use_safe_store()
    with on_device(device, "a worker"):
        here = Hardware.here()
    return here, arithmetic(here)


def hold(pickled_job: bytes) -> bytes:
    """Return the job. As a task's result, the scheduler can restore it if its workers die."""
    return pickled_job


def compute(
    name: str, pickled_job: bytes, chunks: list[int], device: str | None, expected: dict[str, str]
) -> tuple[bytes, float]:
    """The pickled results of some chunks, and the seconds that the quickest took."""
    try:
        hardware(device, expected)  # it may have joined since the run began
        return _compute(name, pickled_job, chunks, device)
    except OSError as error:  # the client could not tell it from a fault of its own connection
        raise InputError(f"a worker on {platform.node()} met {type(error).__name__}: {error}") from error


def _compute(
    name: str, pickled_job: bytes, chunks: list[int], device: str | None
) -> tuple[bytes, float]:
    from jaxesg.app.compute.pickling import dumps
    from jaxesg.simulation.devices import on_device

    results, quickest = [], float("inf")

    def run(chunk: int) -> None:
        nonlocal quickest
        began = perf_counter()
        results.append(loaded.job(chunk))
        quickest = min(quickest, perf_counter() - began)

    with on_device(device):
        loaded, remaining = _load(name, pickled_job), iter(chunks)
        with loaded.lock:  # or every thread would compile it
            if not loaded.compiled:
                run(next(remaining))
                loaded.compiled = True
        for chunk in remaining:
            run(chunk)
    return dumps(results), quickest


def _load(name: str, pickled_job: bytes) -> _LoadedJob:
    with _loading:
        if name not in _loaded:
            try:
                _loaded[name] = _LoadedJob(pickle.loads(pickled_job))
            except (ImportError, AttributeError) as error:
                raise InputError(
                    f"a worker lacks some of the run's code ({error}): "
                    "install it there, or define it in the script itself"
                ) from None
        _loaded[name] = _loaded.pop(name)  # the last to be used goes last
        for old in list(_loaded)[:-_JOBS_KEPT]:
            del _loaded[old]
        return _loaded[name]

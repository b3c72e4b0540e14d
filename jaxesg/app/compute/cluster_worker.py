"""What a Dask worker runs. The scheduler imports this too, so JAX is loaded only when needed."""

import pickle
import threading
from dataclasses import dataclass, field
from time import perf_counter
from typing import TYPE_CHECKING, Any

from jaxesg.app.compute.software import build
from jaxesg.errors import InputError

if TYPE_CHECKING:
    from jaxesg.simulation.devices import Hardware

_JOBS_KEPT = 4


@dataclass
class _Opened:
    job: Any
    compiled: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)


_opened: dict[str, _Opened] = {}
_opening = threading.Lock()


def hardware(device: str | None, expected: dict[str, str]) -> "Hardware":
    """This worker's, once it is known to be fit for the run."""
    for name, found in build().items():
        if found != expected[name]:
            raise InputError(f"a worker has {name} {found}, but this is {name} {expected[name]}")
    from jaxesg.simulation.devices import Hardware, on_device

    with on_device(device, "a worker"):
        return Hardware.here()


def hold(shipment: bytes) -> bytes:
    """A job as the result of a task, which the scheduler can make again if its holders die."""
    return shipment


def compute(
    name: str, shipment: bytes, chunks: list[int], device: str | None, expected: dict[str, str]
) -> tuple[bytes, float]:
    """The pickled results of some chunks, and the seconds that the quickest took."""
    hardware(device, expected)  # it may have joined since the run began
    from jaxesg.app.compute.pickling import dumps
    from jaxesg.simulation.devices import on_device

    results, quickest = [], float("inf")

    def run(chunk: int) -> None:
        nonlocal quickest
        began = perf_counter()
        results.append(opened.job(chunk))
        quickest = min(quickest, perf_counter() - began)

    with on_device(device):
        opened, remaining = _open(name, shipment), iter(chunks)
        with opened.lock:  # or every thread would compile it
            if not opened.compiled:
                run(next(remaining))
                opened.compiled = True
        for chunk in remaining:
            run(chunk)
    return dumps(results), quickest


def _open(name: str, shipment: bytes) -> _Opened:
    with _opening:
        if name not in _opened:
            try:
                _opened[name] = _Opened(pickle.loads(shipment))
            except (ImportError, AttributeError) as error:
                raise InputError(
                    f"a worker lacks some of the run's code ({error}): "
                    "install it there, or define it in the script itself"
                ) from None
        _opened[name] = _opened.pop(name)  # the last to be used goes last
        for old in list(_opened)[:-_JOBS_KEPT]:
            del _opened[old]
        return _opened[name]

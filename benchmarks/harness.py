"""What the benchmarks share: timing, memory, and a description of the machine."""

import platform
import resource
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple, TypeVar

import jax

from jaxesg.simulation.chunks import worker_count

Result = TypeVar("Result")


class Timing(NamedTuple):
    """Seconds on the clock, and summed over the cores."""

    wall: float
    cpu: float


def timed(work: Callable[[], Result]) -> tuple[Result, Timing]:
    """The result of some work, and how long it took."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return result, Timing(time.perf_counter() - wall, time.process_time() - cpu)


def peak_memory_gb() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def machine(*libraries: str) -> str:
    """One line on the hardware and the versions."""
    processor, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].split(":")[1].strip() if names else processor
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", *libraries))
    return f"{processor}, {worker_count()} workers, device {jax.default_backend()}; {versions}"

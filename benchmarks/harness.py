"""What the benchmarks share: options, timing, memory, and the writing of the manual's tables."""

import argparse
import os
import platform
import resource
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple, TypeVar

import jax

from jaxesg import Estimate
from jaxesg.io.atomic import write_atomically
from jaxesg.simulation.chunks import worker_count

Result = TypeVar("Result")
FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def sizes(description: str, **defaults: int) -> argparse.Namespace:
    """The script's sizes, each of which the command line can change."""
    parser = argparse.ArgumentParser(description=description)
    for name, default in defaults.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=int, default=default, help=f"{default:,}"
        )
    return parser.parse_args()


def market_folder() -> Path:
    """Where the third-party quotes are. They are not part of the repository."""
    if "JAXESG_TEST_MARKET" not in os.environ:
        raise SystemExit("set JAXESG_TEST_MARKET to the folder of market data")
    return Path(os.environ["JAXESG_TEST_MARKET"])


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


def shown(estimate: Estimate, places: int) -> str:
    """A figure with its standard error."""
    return f"{estimate.value:,.{places}f} ± {estimate.se:,.{places}f}"


def markdown(rows: Sequence[Mapping[str, object]]) -> str:
    """A table whose headings are the rows' keys."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *([row[key] for key in rows[0]] for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines)


def write_table(name: str, rows: Sequence[Mapping[str, object]], note: str, *libraries: str) -> None:
    """Print a table, and write it to docs/figures with the command, date and hardware that made it."""
    command = " ".join([f"python benchmarks/{Path(sys.argv[0]).name}", *sys.argv[1:]])
    text = f"{markdown(rows)}\n\n{note}\nFrom `{command}` on {date.today()}: {machine(*libraries)}.\n"
    print(text, flush=True)
    FIGURES.mkdir(exist_ok=True)
    write_atomically(FIGURES / f"{name}.md", text.encode())

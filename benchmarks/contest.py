"""A row of the speed table: the same work by jaxesg and by a peer, timed in one process."""

import json
import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from harness import machine, markdown, peak_memory_gb, timed

from jaxesg.app.compute.stopwatch import stopwatch


class Lap(NamedTuple):
    """An entrant's best wall time, its time to compile, and the process's peak memory by then."""

    seconds: float
    compiling: float
    memory_gb: float


class Row(NamedTuple):
    """`noise` is the precision of the normals that jaxesg and the peer draw, if they draw any."""

    work: str
    peer: str
    ours: Lap
    theirs: Lap
    noise: str = ""


def race(
    entrants: Mapping[str, Callable[[], Any]],
    check: Callable[[str, Any], None],
    repeats: int = 3,
    warm_up: Mapping[str, Callable[[], Any]] | None = None,
) -> dict[str, Lap]:
    """Warm each entrant up, and then time them in turn. `check` sees every result, and may stop it.

    List jaxesg first, so that the peak memory is its own. A long run can warm up on less work.
    """
    compiling, memory, best = {}, {}, dict.fromkeys(entrants, float("inf"))
    for repeat in range(repeats):
        for name, work in entrants.items():
            if not repeat:
                with stopwatch() as elapsed:
                    (warm_up or {}).get(name, work)()
                compiling[name] = elapsed.compiling
            result, timing = timed(work)
            memory.setdefault(name, peak_memory_gb())
            check(name, result)
            best[name] = min(best[name], timing.wall)
    return {name: Lap(best[name], compiling[name], memory[name]) for name in entrants}


def numba_compile_seconds(function: Any) -> float:
    """How long Numba took over a function that has been called."""
    return sum(about["timers"]["compiler_lock"] for about in function.get_metadata().values())


def require_agreement(name: str, found: float, expected: float, se: float) -> None:
    """Stop the benchmark if an entrant is more than four standard errors out."""
    if not abs(found - expected) <= 4 * se:
        raise SystemExit(f"{name} gives {found:.6g} +- {se:.2g} where {expected:.6g} is right")


def _figures(number: float) -> str:
    """Three of them, without an exponent."""
    return f"{float(f'{number:.3g}'):,g}"


def _cells(row: Row) -> dict[str, str]:
    peer_compiling = f"{row.theirs.compiling:.1f}" if row.theirs.compiling else "none"
    return {
        "work": row.work,
        "peer": row.peer,
        "noise: jaxesg / peer": row.noise,
        "jaxesg, s": _figures(row.ours.seconds),
        "peer, s": _figures(row.theirs.seconds),
        "ratio": f"**{_figures(row.theirs.seconds / row.ours.seconds)}**",
        "compiling, s: jaxesg / peer": f"{row.ours.compiling:.1f} / {peer_compiling}",
        "peak GB": f"{row.ours.memory_gb:.2f}",
    }


def report(rows: list[Row]) -> None:
    """Print a script's rows, as JSON if `speed.py` asks."""
    cells = [_cells(row) for row in rows]
    print(json.dumps(cells) if "--json" in sys.argv else f"{machine()}\n\n{markdown(cells)}")

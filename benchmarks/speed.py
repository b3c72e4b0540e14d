"""Run every contest, each in a process of its own, and write the speed table."""

import json
import os
import subprocess
import sys
from pathlib import Path

CONTESTS = (
    "euler_paths",
    "heston_paths",
    "nested_run",
    "calibration_speed",
    "sensitivity_cost",
    "scaling",
)
PEERS = ("numba", "diffrax", "QuantLib", "pyesg")
HERE = Path(__file__).parent
NOTE = (
    "The ratio is the peer's wall time over jaxesg's, so below 1 the peer is faster. All keep float64 "
    "state. jaxesg draws float32 normals by default; a row compares like with like only where both "
    "sides' noise is the same. Times are the best of a few turns in one process, after compiling; the "
    "longest runs are timed once. Zheng's recipe is timed on the worst 100 of its 10,000 outer "
    "scenarios, and scaled to all. Memory is the peak of the process, with the peers loaded."
)


def measure(contest: str) -> list:
    print(contest, file=sys.stderr, flush=True)
    # A cache of compiled code would hide the time to compile.
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, str(HERE / f"{contest}.py"), "--json"]
    printed = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    print(printed.stdout, file=sys.stderr, flush=True)  # in case a later contest fails
    return json.loads(printed.stdout.splitlines()[-1])


def main() -> None:
    rows = [row for contest in CONTESTS for row in measure(contest)]
    # Imported only now, since JAX would keep a GPU's memory from the contests.
    from harness import write_table

    write_table("speed", rows, NOTE, *PEERS)


if __name__ == "__main__":
    main()

"""Run every contest, each in a process of its own, and write the table into docs/performance.md."""

import json
import os
import re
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
PAGE = HERE.parent / "docs" / "performance.md"


def measure(contest: str) -> list:
    print(contest, file=sys.stderr, flush=True)
    # A cache of compiled code would hide the time to compile.
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, str(HERE / f"{contest}.py"), "--json"]
    printed = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    print(printed.stdout, file=sys.stderr, flush=True)  # in case a later contest fails
    return json.loads(printed.stdout.splitlines()[-1])


def main() -> None:
    measured = [row for contest in CONTESTS for row in measure(contest)]
    # Only now, since JAX would keep a GPU's memory from the contests.
    from contest import Lap, Row, table
    from harness import machine

    from jaxesg.io.atomic import write_atomically

    rows = [
        Row(work, peer, Lap(*ours), Lap(*theirs), *goals)
        for work, peer, ours, theirs, *goals in measured
    ]
    text = f"{machine(*PEERS)}\n\n{table(rows)}\n"
    print(text)
    page = re.sub(r"(?s)(?<=<!-- make bench -->\n).*(?=<!-- end -->)", lambda _: text, PAGE.read_text())
    write_atomically(PAGE, page.encode())


if __name__ == "__main__":
    main()

"""Ten times the usual paths should take ten times as long, in the same memory."""

import tempfile
from functools import partial
from pathlib import Path

from contest import Row, race, report

import jaxesg


def whole_run(scale: int, folder: str) -> bool:
    sizes = {"scenarios.paths": 10_000 * scale, "capital.inner": 256 * scale, "capital.method": "nested"}
    run = jaxesg.Run.example("life-2014", sizes)
    run.write_scenarios(Path(folder, "scenarios.parquet"))
    return run.validate().passed and run.value().leakage_passed and run.scr().scr.value > 0


def check(name: str, passed: bool) -> None:
    if not passed:
        raise SystemExit(f"the {name} run fails its own tests")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        usual, large = (partial(whole_run, scale, folder) for scale in (1, 10))
        small = race({"usual": usual}, check, 2)["usual"]
        tenfold = race({"large": large}, check, 1, warm_up={"large": usual})["large"]
    work = "simulate, validate, value and a nested SCR, at ten times the example's paths"
    peer = f"ten runs at its own paths, which peak at {small.memory_gb:.2f} GB"
    report([Row(work, peer, tenfold, small._replace(seconds=10 * small.seconds))])


if __name__ == "__main__":
    main()

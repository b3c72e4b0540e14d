"""Every sensitivity of the example's own funds, against one valuation on the same paths."""

from dataclasses import replace
from functools import partial

from contest import Row, race, report

import jaxesg

PATHS = 100_000


def main() -> None:
    run = jaxesg.Run.example("life-2014")
    book = run.economy, run.insurer, replace(run.settings, paths=PATHS)
    found = {}
    entrants = {"all": partial(jaxesg.sensitivities, *book), "one": partial(jaxesg.value, *book)}
    laps = race(entrants, found.__setitem__)
    if abs(found["all"].own_funds.value / found["one"].own_funds.value - 1) > 1e-9:
        raise SystemExit(f"own funds differ: {found['all'].own_funds} and {found['one'].own_funds}")
    work = f"all sensitivities of own funds, {PATHS:,} paths"
    report([Row(work, "one valuation", laps["all"], laps["one"])])


if __name__ == "__main__":
    main()

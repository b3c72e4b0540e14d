"""The example's SCR: jaxesg's nested and adaptive runs beside the paper's recipe.

The recipe is timed on a slice of the outer scenarios and scaled to all of them. The slice is the worst
scenarios, which set the SCR, and both sides must value it alike.
"""

import sys

import numpy as np
from contest import Row, numba_compile_seconds, race, report, require_agreement
from example_model import generators, run
from zheng_recipe import revalue

import jaxesg
from jaxesg import Adaptive, Nested

OUTER, INNER, SLICE = 10_000, 5000, 100
INDEPENDENT_SCR = 4715


def capital(method: Adaptive | Nested) -> jaxesg.Capital:
    return jaxesg.scr(run.economy, run.insurer, run.settings, method)


def adaptive_lap(tolerance: float):
    def check(name: str, found: jaxesg.Capital) -> None:
        if (
            found.scr.se > tolerance * found.scr.value
            or abs(found.scr.value / INDEPENDENT_SCR - 1) > 0.02
        ):
            raise SystemExit(f"{name} gives an SCR of {found.scr}")

    return race({"adaptive": lambda: capital(Adaptive(tolerance=tolerance))}, check, 3)["adaptive"]


def main() -> None:
    adaptive = {tolerance: adaptive_lap(tolerance) for tolerance in (0.005, 0.001)}
    results = {}
    ours = race(
        {"nested": lambda: capital(Nested(outer=OUTER, inner=INNER))},
        results.__setitem__,
        repeats=1,
        warm_up={"nested": lambda: capital(Nested(inner=4))},
    )["nested"]
    nested = results["nested"]
    worst = np.argsort(nested.own_funds_in_one_year)[:SLICE]
    factors, funds = nested._findings.outer.states[worst], nested.own_funds_in_one_year[worst]

    def check(name: str, pairs: np.ndarray) -> None:
        se = np.sqrt(2 * pairs.var(axis=1).mean() / pairs.size)
        require_agreement(name, pairs.mean(), funds.mean(), se)
        print(f"the recipe less jaxesg: {pairs.mean() - funds.mean():.1f} +- {se:.1f}", file=sys.stderr)

    recipe = race(
        {"recipe": lambda: revalue(factors, generators(SLICE), INNER // 2)},
        check,
        repeats=2,
        warm_up={"recipe": lambda: revalue(factors, generators(SLICE), 1)},
    )["recipe"]
    recipe = recipe._replace(
        seconds=recipe.seconds * OUTER / SLICE, compiling=numba_compile_seconds(revalue)
    )
    # The adaptive runs have compiled the kernels that the nested run shares.
    ours = ours._replace(compiling=ours.compiling + adaptive[0.005].compiling)
    finer = adaptive[0.001]._replace(compiling=adaptive[0.001].compiling + adaptive[0.005].compiling)
    laps = {
        f"nested SCR, {OUTER:,} x {INNER:,}, to {nested.scr.se / nested.scr.value:.1%}": ours,
        "adaptive SCR to 0.5%": adaptive[0.005],
        "adaptive SCR to 0.1%": finer,
    }
    peer = "Zheng's recipe in parallel Numba"
    report([Row(work, peer, lap, recipe, "float32 / float64") for work, lap in laps.items()])


if __name__ == "__main__":
    main()

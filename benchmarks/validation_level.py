"""How often validation fails a correct scenario set, and how surely it catches a wrong drift."""

from dataclasses import replace
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
from harness import sizes, write_table
from scipy.stats import binom

import jaxesg
from jaxesg import Economy, ScenarioSet, Settings

LEVELS = (0.01, 0.05, 0.1)
FIRST_SEED = 6000


@cache
def cases(paths: int) -> list[tuple[str, Economy, Settings, str]]:
    """Each economy with its settings, and the series that will be given a wrong drift."""
    hull_white = Economy(jaxesg.HullWhite(jaxesg.FlatCurve(0.05), a=0.01, sigma=0.01))
    century = Settings(paths=paths, years=100, steps_per_year=1, chunk=paths)
    sobol = replace(century, sampler="sobol")
    changes = {"scenarios.paths": paths, "scenarios.chunk": paths, "scenarios.years": 60}
    run = jaxesg.Run.example("full-economy", changes)
    return [
        ("Hull-White", hull_white, replace(sobol, replicate_paths=256), "deflator"),
        ("Hull-White", hull_white, sobol, "deflator"),
        ("Hull-White", hull_white, century, "deflator"),
        ("`full-economy`", run.economy, run.settings, "equity_tr"),
    ]


def with_drift(scenarios: ScenarioSet, series: str, drift: float) -> ScenarioSet:
    growth = np.exp(drift * np.array(scenarios.settings.times))
    if series == "deflator":
        return replace(scenarios, deflator=scenarios.deflator * growth)
    name, returns = series.removesuffix("_tr"), scenarios.total_returns
    return replace(scenarios, total_returns=returns | {name: returns[name] * growth})


def failures(failed: int, sets: int, chance: float) -> str:
    low, high = binom.interval(0.95, sets, chance)
    return f"{failed} ({low:.0f} to {high:.0f})"


def trial(paths: int, case: int, seed: int, drift: float) -> tuple[float, float]:
    """One set's p-value, and the error of drift that it says it would detect."""
    _, economy, settings, series = cases(paths)[case]
    scenarios = jaxesg.simulate(economy, replace(settings, seed=FIRST_SEED + seed))
    result = jaxesg.validate(economy, with_drift(scenarios, series, drift))
    # A wrong deflator shows first in the index of one-year bonds.
    seen_in = "constant maturity 1y" if series == "deflator" else series
    return result.p_value, next(one.detectable for one in result.drifts if one.name == seen_in)


def main() -> None:
    size = sizes(__doc__, paths=1024, seeds=200, wrong_sets=20, processes=4)
    levels, powers = [], []
    with get_context("spawn").Pool(size.processes) as pool:
        for case, (name, _, settings, series) in enumerate(cases(size.paths)):
            trials, sampler = partial(trial, size.paths, case), settings.sampler
            if sampler == "sobol":
                sampler = f"Sobol, scrambles of {settings.replicate_paths:,}"
            row = {"economy": name, "years": settings.years, "sampler": sampler}
            p_values, drifts = np.transpose(pool.starmap(trials, [(n, 0.0) for n in range(size.seeds)]))
            counts = {f"fail at {x:.0%}": failures(np.sum(p_values <= x), size.seeds, x) for x in LEVELS}
            levels.append(row | counts)
            drift = float(np.median(drifts))
            wrong = pool.starmap(trials, [(n, drift * (-1) ** n) for n in range(size.wrong_sets)])
            caught = failures(sum(p_value <= LEVELS[0] for p_value, _ in wrong), size.wrong_sets, 0.9)
            error = {"series": f"`{series}`", "error, bp a year": f"{1e4 * drift:.2g}"}
            powers.append(row | error | {"fail at 1%": caught})
            print(levels[-1], powers[-1], flush=True)
    write_table(
        "validation-level",
        levels,
        f"Of {size.seeds} correct sets of {size.paths:,} paths each. Brackets hold 95% of the binomial "
        "counts that the stated level would give. Hull-White has a = 0.01 and sigma = 0.01.",
    )
    write_table(
        "validation-drift",
        powers,
        f"Of {size.wrong_sets} sets of {size.paths:,} paths each, whose drift is too high or too low by "
        "what `drifts` typically calls detectable. Brackets hold 95% of the binomial counts for a "
        "power of 9 in 10.",
    )


if __name__ == "__main__":
    main()

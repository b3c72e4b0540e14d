"""How often validation fails a correct scenario set, and how surely it catches a wrong drift."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from harness import sizes, write_table
from scipy.stats import binom

import jaxesg
from jaxesg import Economy, ScenarioSet, Settings

LEVELS = (0.01, 0.05, 0.1)
FIRST_SEED = 5000


def cases(paths: int) -> Iterator[tuple[str, Economy, Settings, str]]:
    """Each economy with its settings, and the series that will be given a wrong drift."""
    hull_white = Economy(jaxesg.HullWhite(jaxesg.FlatCurve(0.05), a=0.01, sigma=0.01))
    century = Settings(paths=paths, years=100, steps_per_year=1)
    yield "Hull-White", hull_white, century, "deflator"
    yield "Hull-White", hull_white, replace(century, sampler="sobol", replicate_paths=256), "deflator"
    yield "Hull-White", hull_white, replace(century, sampler="sobol"), "deflator"
    run = jaxesg.Run.example("full-economy", {"scenarios.paths": paths, "scenarios.years": 60})
    yield "`full-economy`", run.economy, run.settings, "equity_tr"


def with_drift(scenarios: ScenarioSet, series: str, drift: float) -> ScenarioSet:
    growth = np.exp(drift * np.array(scenarios.settings.times))
    if series == "deflator":
        return replace(scenarios, deflator=scenarios.deflator * growth)
    name, returns = series.removesuffix("_tr"), scenarios.total_returns
    return replace(scenarios, total_returns=returns | {name: returns[name] * growth})


def failures(failed: int, sets: int, chance: float) -> str:
    low, high = binom.interval(0.95, sets, chance)
    return f"{failed} ({low:.0f} to {high:.0f})"


def main() -> None:
    size = sizes(__doc__, paths=1024, seeds=200, wrong_sets=30)
    levels, powers = [], []
    for name, economy, settings, series in cases(size.paths):
        sampler = settings.sampler
        if sampler == "sobol":
            sampler = f"Sobol, scrambles of {settings.replicate_paths:,}"
        row = {"economy": name, "years": settings.years, "sampler": sampler}
        p_values, caught = [], 0
        for n in range(size.seeds):
            scenarios = jaxesg.simulate(
                economy, replace(settings, seed=FIRST_SEED + n, chunk=size.paths)
            )
            result = jaxesg.validate(economy, scenarios)
            p_values.append(result.p_value)
            if n == 0:
                # A wrong deflator shows first in the index of one-year bonds.
                seen_in = "constant maturity 1y" if series == "deflator" else series
                drift = next(one.detectable for one in result.drifts if one.name == seen_in)
            elif n <= size.wrong_sets:
                caught += not jaxesg.validate(
                    economy, with_drift(scenarios, series, drift * (-1) ** n)
                ).passed
        counts = {
            f"fail at {level:.0%}": failures(np.sum(np.array(p_values) <= level), size.seeds, level)
            for level in LEVELS
        }
        levels.append(row | counts)
        wrong = {"series": f"`{series}`", "error, bp a year": f"{1e4 * drift:.2g}"}
        powers.append(row | wrong | {"fail at 1%": failures(caught, size.wrong_sets, 0.9)})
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
        "what `drifts` calls detectable on another set. Brackets hold 95% of the binomial counts for a "
        "power of 9 in 10.",
    )


if __name__ == "__main__":
    main()

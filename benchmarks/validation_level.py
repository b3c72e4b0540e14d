"""How often validation fails a correct set, and how often it catches a drift error in one asset.

`level` validates an example as `jaxesg validate` does, once for each seed. `power` spoils one asset of
`full-economy` at a time, in turn upwards and downwards, and leaves today's prices right.
"""

import argparse
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import binom

import jaxesg

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from drifting import ASSETS, with_drift

LEVELS = (0.01, 0.05, 0.1)


def level(run: jaxesg.Run, seeds: range) -> None:
    p_values = np.array([run.changed({"seed": seed}).validate().p_value for seed in seeds])
    print("| significance | sets that fail | 95% of such counts lie in |")
    for significance in LEVELS:
        low, high = binom.interval(0.95, len(seeds), significance)
        print(f"| {significance:.0%} | {np.sum(p_values < significance)} | {low:.0f} to {high:.0f} |")


def power(run: jaxesg.Run, seeds: range, drift: float) -> None:
    caught, detectable = dict.fromkeys(ASSETS, 0), []
    for seed in seeds:
        scenarios = jaxesg.simulate(run.economy, replace(run.settings, seed=seed))
        drifts = jaxesg.validate(run.economy, scenarios).drifts
        detectable.append({row.name: row.detectable for row in drifts})
        for asset in ASSETS:
            spoilt = with_drift(scenarios, asset, drift * (-1) ** seed)
            caught[asset] += not jaxesg.validate(run.economy, spoilt).passed
    print("| asset | sets that fail | detectable drift reported, bp |")
    for asset, series in ASSETS.items():
        stated = np.mean(
            [min(row[name] for name in row if re.fullmatch(series, name)) for row in detectable]
        )
        print(f"| {asset} | {caught[asset]} | {1e4 * stated:.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("level", "power"))
    parser.add_argument("--example", default="full-economy")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--drift", type=float, default=0.002)
    parser.add_argument("--paths", type=int)
    parser.add_argument("--sampler")
    parser.add_argument("--measure")
    options = parser.parse_args()
    changes = {f"scenarios.{key}": getattr(options, key) for key in ("paths", "sampler", "measure")}
    run = jaxesg.Run.example(options.example, {key: x for key, x in changes.items() if x})
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print(f"{options.example}: {run.settings.paths:,} {run.settings.sampler} paths, {len(seeds)} seeds")
    if options.study == "level":
        level(run, seeds)
    else:
        power(run, seeds, options.drift)


if __name__ == "__main__":
    main()

"""The largest martingale error of G2++ under each sampler, and how true its standard errors are.

Strati and Trussoni's test: 1,000 paths, 40 years, and bonds of 1 to 30 years. With --insurer, the
spread over seeds of the bundled insurer's valuation instead, beside the standard errors reported.
"""

import argparse
from dataclasses import replace

import numpy as np

import jaxesg
from jaxesg.risk.estimate import Moments
from jaxesg.simulation.chunks import observations

RATE = 0.02
ECONOMY = jaxesg.Economy(
    jaxesg.G2(jaxesg.FlatCurve(RATE), a=0.5675, sigma=0.026, b=0.0291, eta=0.0086, rho=-0.75)
)
SETTINGS = jaxesg.Settings(paths=1000, years=40, steps_per_year=1, terms=tuple(range(1, 31)))
SAMPLERS = {
    "pseudo": {"sampler": "pseudo"},
    "antithetic": {"sampler": "antithetic"},
    "moment-matching": {"sampler": "moment-matching"},
    "lhs": {"sampler": "lhs"},
    "sobol, bridge": {"sampler": "sobol", "construction": "bridge"},
    "sobol, pca": {"sampler": "sobol"},
    "sobol, pca, scrambles of 128": {"sampler": "sobol", "replicate_paths": 128},
    "sobol, pca, scrambles of 32": {"sampler": "sobol", "replicate_paths": 32},
}


def one_set(settings):
    """The largest errors, unadjusted and adjusted, and the estimate of the 10-year bond in year 20."""
    scenarios = jaxesg.simulate(ECONOMY, settings)
    deflators = scenarios.deflator * np.exp(RATE * np.array(settings.times))
    ratios = deflators[..., None] * scenarios.bonds * np.exp(RATE * np.array(settings.terms))
    means = ratios.mean(axis=0)
    adjusted = means / deflators.mean(axis=0)[:, None]
    bond = Moments.of(observations(ratios[:, 20, 9], settings.paths_per_draw))
    return np.abs(means - 1).max(), np.abs(adjusted - 1).max(), bond.mean, bond.se


def spread(errors):
    return "{:.4f} ({:.3f} to {:.3f})".format(*np.quantile(errors, [0.5, 0.05, 0.95]))


def martingale_table(seeds):
    print("| sampler | unadjusted | adjusted | standard error / spread |\n| --- | --- | --- | --- |")
    for name, options in SAMPLERS.items():
        sets = [one_set(replace(SETTINGS, seed=seed, **options)) for seed in seeds]
        unadjusted, adjusted, means, errors = np.transpose(sets)
        ratio = np.sqrt(np.mean(errors**2)) / means.std(ddof=1)
        print(f"| {name} | {spread(unadjusted)} | {spread(adjusted)} | {ratio:.2f} |", flush=True)


def insurer_table(seeds, paths):
    example = jaxesg.Run.example("life-2014")
    print("| sampler | own funds: mean | spread | reported | best estimate: spread | reported |")
    print("| --- " * 6 + "|")
    for name, options in SAMPLERS.items():
        runs = (jaxesg.Settings(paths=paths, seed=seed, **options) for seed in seeds)
        sheets = (jaxesg.value(example.economy, example.insurer, settings) for settings in runs)
        values, errors = np.transpose([[sheet.own_funds, sheet.best_estimate] for sheet in sheets])
        pairs = zip(values.std(axis=1, ddof=1), np.sqrt(np.mean(errors**2, axis=1)), strict=True)
        cells = " | ".join(f"{actual:.1f} | {reported:.1f}" for actual, reported in pairs)
        print(f"| {name} | {values[0].mean():.0f} | {cells} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--insurer", type=int, metavar="PATHS")
    arguments = parser.parse_args()
    if arguments.insurer:
        insurer_table(range(arguments.seeds), arguments.insurer)
    else:
        martingale_table(range(arguments.seeds))


if __name__ == "__main__":
    main()

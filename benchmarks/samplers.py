"""How accurate each sampler is, and how true its standard errors are, over many seeds."""

from dataclasses import replace

import numpy as np
from harness import sizes, write_table

import jaxesg
from jaxesg.risk.estimate import Moments
from jaxesg.simulation.chunks import observations

RATE = 0.02
ECONOMY = jaxesg.Economy(
    jaxesg.G2(jaxesg.FlatCurve(RATE), a=0.5675, sigma=0.026, b=0.0291, eta=0.0086, rho=-0.75)
)
SETTINGS = jaxesg.Settings(paths=1000, years=40, steps_per_year=1, terms=tuple(range(1, 31)))
SAMPLERS = {
    "`pseudo`": {"sampler": "pseudo"},
    "`antithetic`": {"sampler": "antithetic"},
    "`moment-matching`": {"sampler": "moment-matching"},
    "`lhs`": {"sampler": "lhs"},
    "`sobol`, `bridge`": {"sampler": "sobol", "construction": "bridge"},
    "`sobol`": {"sampler": "sobol"},
    "`sobol`, scrambles of 128": {"sampler": "sobol", "replicate_paths": 128},
    "`sobol`, scrambles of 32": {"sampler": "sobol", "replicate_paths": 32},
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
    rows = []
    for name, options in SAMPLERS.items():
        sets = [one_set(replace(SETTINGS, seed=seed, **options)) for seed in range(seeds)]
        unadjusted, adjusted, means, errors = np.transpose(sets)
        rows.append(
            {
                "sampler": name,
                "unadjusted": spread(unadjusted),
                "adjusted": spread(adjusted),
                "standard error / spread": f"{np.sqrt(np.mean(errors**2)) / means.std(ddof=1):.2f}",
            }
        )
    write_table(
        "samplers-martingale",
        rows,
        "The G2++ of Strati and Trussoni (2021), with 1,000 paths, 40 years and bonds of 1 to 30 years. "
        f"The largest martingale error is the median (5% to 95%) over {seeds} seeds. The last column is "
        "for the 10-year bond in year 20: the standard error reported, over the estimate's true spread.",
    )


def insurer_table(seeds, paths):
    example, rows = jaxesg.Run.example("life-2014"), []
    for name, options in SAMPLERS.items():
        runs = (jaxesg.Settings(paths=paths, seed=seed, **options) for seed in range(seeds))
        sheets = (jaxesg.value(example.economy, example.insurer, settings) for settings in runs)
        values, errors = np.transpose([[sheet.own_funds, sheet.best_estimate] for sheet in sheets])
        row = {"sampler": name, "own funds: mean": f"{values[0].mean():.0f}"}
        for figure, found, reported in zip(("own funds", "best estimate"), values, errors, strict=True):
            row[f"{figure}: spread"] = f"{found.std(ddof=1):.1f}"
            row[f"{figure}: reported error"] = f"{np.sqrt(np.mean(reported**2)):.1f}"
        rows.append(row)
    write_table(
        "samplers-insurer",
        rows,
        f"The insurer of `life-2014` with {paths:,} paths. A spread over {seeds} seeds is itself "
        f"uncertain by {(2 * seeds) ** -0.5:.0%} or more.",
    )


if __name__ == "__main__":
    size = sizes(__doc__, seeds=200, insurer_paths=2048)
    martingale_table(size.seeds)
    insurer_table(size.seeds, size.insurer_paths)

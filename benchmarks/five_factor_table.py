"""Cheng and Planchet's table 1: a one-year zero-coupon bond by three schemes, with run times.

The first three rows step all eight variables in levels, as the paper does. The others are `FiveFactor`.
"""

import argparse
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np
from harness import machine, timed

from jaxesg.models.five_factor import FiveFactor
from jaxesg.models.five_factor_levels import Levels, levels_sde
from jaxesg.risk.estimate import Moments
from jaxesg.simulation.chunks import observations
from jaxesg.simulation.dynamics import AbstractDynamics
from jaxesg.simulation.scenarios import observe_chunks
from jaxesg.simulation.settings import Settings

# E[D] and E[DP] at a million paths.
PRINTED = {
    "euler": (0.971001216710056, 0.970907309007362),
    "milstein": (0.970880147642130, 0.970786256114490),
    "weak2": (0.970630578417248, 0.970630560272500),
}
PRINTED_SECONDS = 5127.524


def stepped_payoffs(states: np.ndarray) -> np.ndarray:
    last = Levels(*states[:, -1].T)
    return np.stack([last.deflator, last.deflator * last.bond], axis=1)


def closed_form_payoffs(market) -> np.ndarray:
    """The closed-form bond is worth exactly 1 at maturity."""
    return market.deflator[:, [-1, -1]]


def estimate(dynamics: AbstractDynamics, payoffs: Callable, settings: Settings) -> Moments:
    chunks = observe_chunks(dynamics, settings)
    parts = (Moments.of(observations(payoffs(chunk), settings.paths_per_draw)) for chunk in chunks)
    return reduce(operator.add, parts)


def report(label: str, dynamics: AbstractDynamics, payoffs: Callable, settings: Settings) -> None:
    _, compiling = timed(lambda: estimate(dynamics, payoffs, replace(settings, paths=2)))
    moments, running = timed(lambda: estimate(dynamics, payoffs, settings))
    deflator, bond = moments.mean
    printed = PRINTED[settings.scheme]
    print(
        f"| {label} | {settings.scheme} | {printed[0]:.6f} | {deflator:.6f} ± {moments.se[0]:.6f} "
        f"| {printed[1] / printed[0]:.8f} | {bond / deflator:.8f} "
        f"| {compiling.wall:.1f} | {running.wall:.1f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=1_000_000, help="an even number")
    paths = parser.parse_args().paths
    model = FiveFactor(**FiveFactor.paper_parameters)
    settings = Settings(paths=paths, years=1, steps_per_year=100, terms=(), measure="real-world")
    print(machine())
    print(f"{paths:,} antithetic paths of 100 steps; P(0, 1) = {model.curve.discount(1.0):.12f}")
    print(f"The paper's million paths took {PRINTED_SECONDS:,.0f} s.\n")
    print("| steps | scheme | E[D], printed | E[D] | E[DP]/E[D], printed | E[DP]/E[D] ", end="")
    print("| compile, s | run, s |\n" + "| --- " * 8 + "|")
    ways = (("levels", levels_sde(model, 1.0), stepped_payoffs), ("logs", model, closed_form_payoffs))
    for label, dynamics, payoffs in ways:
        for scheme in PRINTED:
            report(label, dynamics, payoffs, replace(settings, scheme=scheme))


if __name__ == "__main__":
    main()

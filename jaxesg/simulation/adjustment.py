"""Strati and Trussoni's (2021) adjusted deflator, whose mean over the paths is today's curve exactly.

It hides the sampling error of that one test and couples the paths, so the deflator as it was simulated
always stays beside it.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from jaxesg.numerics.checks import Floats
from jaxesg.simulation.market import AbstractEconomy, forward_markets
from jaxesg.simulation.scenarios import ScenarioSet


def deflator_scale(economy: AbstractEconomy, chunks: Iterable[ScenarioSet]) -> Floats:
    """At each date, today's discount factor over the mean deflator of all the chunks."""
    total, paths = np.zeros(()), 0
    for chunk in chunks:
        total, paths = total + np.sum(np.asarray(chunk.deflator), axis=0), paths + chunk.paths
    forward = forward_markets(economy, np.array(chunk.settings.times), np.zeros(0))
    return np.asarray(forward.deflator) * paths / total


def rescaled(scenarios: ScenarioSet, scale: Floats) -> ScenarioSet:
    """The scenarios with their deflator times `scale`."""
    factors = scenarios.factors | {"deflator_unadjusted": scenarios.deflator}
    return replace(scenarios, deflator=scenarios.deflator * scale[None, :], factors=factors)


def adjust_deflator(economy: AbstractEconomy, scenarios: ScenarioSet) -> ScenarioSet:
    """The scenarios, adjusted. The simulated deflator stays as `factors["deflator_unadjusted"]`."""
    return rescaled(scenarios, deflator_scale(economy, [scenarios]))

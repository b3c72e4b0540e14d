"""The one scenario in which every asset earns the forward rate."""

from dataclasses import replace

import jax
import numpy as np

from jaxesg.numerics.checks import require_finite
from jaxesg.simulation.market import AbstractEconomy, forward_markets
from jaxesg.simulation.scenarios import ScenarioSet, as_scenarios
from jaxesg.simulation.settings import Settings


def certainty_equivalent(economy: AbstractEconomy, settings: Settings) -> ScenarioSet:
    """A set of that one scenario, with the dates and terms of `settings`, whatever its measure."""
    markets = forward_markets(economy, np.array(settings.times), np.array(settings.terms))
    require_finite("the certainty-equivalent scenario", markets)
    path = jax.tree.map(lambda leaf: leaf[None], jax.device_get(markets))
    # JAX sorts a dict's keys, but every file of a run must have its series in one order.
    path = replace(path, factors={name: path.factors[name] for name in markets.factors})
    return as_scenarios(path, replace(settings, paths=1, measure="risk-neutral", sampler="pseudo"))

"""Valuations on common noise, and the losses between them.

Two quantities with a known mean of zero are control variates: the leakage, and the mean guaranteed
payments times the deflator's departure from today's curve. They are all the noise of a company without
options, whose losses are therefore exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.insurance.liability import AbstractLiability
from jaxesg.insurance.projection import initial_position
from jaxesg.insurance.valuation import map_projections
from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.simulation.chunks import Progress, observations
from jaxesg.simulation.engine import Plan, evolve_together
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.market import AbstractEconomy, Market
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.stepper import State

# With fewer draws, fitting the controls' weights would understate the errors.
_FEWEST_DRAWS = 8
# A control that varies by less than this share of the assets is rounding.
_ROUNDING = 1e-11


class Revaluation(NamedTuple):
    """Present values for each independent draw, and the mean deflated bonuses of each year from 1."""

    own_funds: Floats
    bonuses: Floats
    guaranteed: dict[str, Floats]
    leakage: Floats
    hedge: Floats
    yearly_bonuses: Floats


class _Paths(NamedTuple):
    """Present values by path, and then figures by path and year. Guarantees are net of premiums."""

    shareholders: Array
    guaranteed: dict[str, Array]
    deflators: Array
    premiums: Array
    payments: Array
    bonuses: Array


def _paths(liability: AbstractLiability, plan: Plan, draws: Array) -> _Paths:
    def visit(
        carry: tuple[State, Array], year: Array, market: Market
    ) -> tuple[tuple[State, Array], _Paths]:
        state, flows, statement = liability.step_accounts(carry[0], year, market)
        opening, closing = carry[1], 1 / market.cash
        guaranteed = {
            name: (own.benefits - own.bonuses + own.expenses) * closing - own.premiums * opening
            for name, own in statement.products.items()
        }
        payments, bonuses = flows.benefits - flows.bonuses, flows.bonuses * closing
        seen = _Paths(
            flows.shareholders * closing, guaranteed, closing, flows.premiums, payments, bonuses
        )
        return (state, closing), seen

    noise = plan.noise(draws)
    start = initial_position(liability, plan, noise.paths)
    _, _, years = evolve_together(plan, noise, start.economy, visit, (start.liability, 1 / start.cash))
    totals = jax.tree.map(
        lambda rows: jnp.ones(len(rows)) @ rows, (years.shareholders, years.guaranteed)
    )
    paths: _Paths = jax.tree.map(noise.in_path_order, _Paths(*totals, *years[2:]))
    return paths


_paths_chunk = Kernel(_paths, split=("draws",))


def revalue(
    economy: AbstractEconomy, liability: AbstractLiability, settings: Settings, progress: Progress | None
) -> Revaluation:
    """The values of a liability that is held at this economy."""

    def compute(plan: Plan, draws: NDArray[np.int64], wanted: int) -> tuple[_Paths, Floats]:
        paths = jax.device_get(_paths_chunk(liability, plan, draws))
        seen = jax.tree.map(lambda leaf: observations(leaf, settings.paths_per_draw)[:wanted], paths)
        sums = np.stack([own.sum(axis=0) for own in (seen.premiums, seen.payments, seen.bonuses)])
        return seen._replace(premiums=None, payments=None, bonuses=seen.bonuses.sum(axis=1)), sums

    chunks, sums = zip(*map_projections(compute, economy, liability, settings, progress), strict=True)
    found = jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)
    require_finite("the projection", found)
    premiums, payments, bonuses = np.sum(sums, axis=0) / len(found.shareholders)
    curve = np.asarray(economy.curve.discount(np.arange(1.0, liability.years + 1)))
    hedge = (found.deflators - curve) @ (payments - np.append(premiums[1:], 0.0))
    leakage = (
        found.shareholders + found.bonuses + sum(found.guaranteed.values()) - float(liability.assets)
    )
    return Revaluation(found.shareholders, found.bonuses, found.guaranteed, leakage, hedge, bonuses)


def losses(base: Revaluation, stressed: Revaluation, assets: float) -> tuple[Floats, Floats]:
    """By draw, the gross fall in own funds, with the value of the bonuses held, and the net fall."""
    net = base.own_funds - stressed.own_funds
    found = np.column_stack([net + base.bonuses - stressed.bonuses, net])
    controls = np.column_stack([base.leakage - stressed.leakage, base.hedge - stressed.hedge])
    controls = controls[:, controls.std(axis=0) > _ROUNDING * assets]
    if len(found) >= _FEWEST_DRAWS and controls.size:
        controls = controls / controls.std(axis=0)
        weights = np.linalg.lstsq(
            controls - controls.mean(axis=0), found - found.mean(axis=0), rcond=1e-8
        )[0]
        found = found - controls @ weights
    return found[:, 0], found[:, 1]

"""Valuations on common noise, and the losses between them.

Two quantities with a known mean of zero are control variates. One is the leakage. The other is the
simulated value of a hedge of the guaranteed payments, less its price. The hedge holds zero-coupon bonds,
index-linked bonds and the unit-linked funds. The two are all the noise of a company without options,
whose losses are therefore exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.insurance.business import of_product
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.projection import initial_position
from jaxesg.insurance.rows import added
from jaxesg.insurance.unit_linked import UnitLinked
from jaxesg.insurance.valuation import forward_path, map_projections
from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.simulation.chunks import Progress, observations
from jaxesg.simulation.engine import Plan, evolve_together
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.market import AbstractEconomy, Market
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.stepper import State

# With fewer draws, the controls' weights are too uncertain to be of use.
_FEWEST_DRAWS = 8
# A control that varies by less than this share of the assets is rounding.
_ROUNDING = 1e-11
_PRICE_INDEX = "inflation_index"


class Revaluation(NamedTuple):
    """Present values for each independent draw, and the mean deflated bonuses of each year from 1."""

    own_funds: Floats
    bonuses: Floats
    guaranteed: dict[str, Floats]
    leakage: Floats
    hedge: Floats
    yearly_bonuses: Floats


class _Paths(NamedTuple):
    """Figures by path. The first three are present values, and the others have a column for each year.

    Attributes:
        guaranteed: by product, the benefits without future bonuses, plus expenses, less premiums.
        from_funds: the benefits that unit-linked funds pay.
        real_deflators: the deflator times the price index, if any expenses follow that.
        indexed: those expenses, in today's money.
        fixed: all other guaranteed payments.
        bonuses: deflated.
    """

    shareholders: Array
    guaranteed: dict[str, Array]
    from_funds: Array
    deflators: Array
    real_deflators: Array | None
    indexed: Array | None
    fixed: Array
    premiums: Array
    bonuses: Array


def _unit_linked(insurer: Insurer) -> dict[str, UnitLinked]:
    return {name: own for name, own in insurer.products.items() if isinstance(own, UnitLinked)}


def _paths(insurer: Insurer, plan: Plan, draws: Array) -> _Paths:
    def visit(
        carry: tuple[State, Array], year: Array, market: Market
    ) -> tuple[tuple[State, Array], _Paths]:
        state, flows, (products, _) = insurer.step_accounts(carry[0], year, market)
        opening, closing = carry[1], 1 / market.cash
        guaranteed = {
            name: (own.benefits - own.bonuses + own.expenses) * closing - own.premiums * opening
            for name, own in products.items()
        }
        from_funds = added(
            products[name].benefits - products[name].guarantee_costs for name in _unit_linked(insurer)
        )
        indexed = [
            own.expenses - basis.premium_share * own.premiums
            for name, own in products.items()
            if (basis := of_product(insurer.expenses, name)) is not None and basis.indexed
        ]
        seen = _Paths(
            shareholders=flows.shareholders * closing,
            guaranteed=guaranteed,
            from_funds=from_funds * closing,
            deflators=closing,
            real_deflators=closing * market.factors[_PRICE_INDEX] if indexed else None,
            indexed=added(indexed) / market.factors[_PRICE_INDEX] if indexed else None,
            fixed=flows.benefits - flows.bonuses - from_funds - added(indexed),
            premiums=flows.premiums,
            bonuses=flows.bonuses * closing,
        )
        return (state, closing), seen

    noise = plan.noise(draws)
    start = initial_position(insurer, plan, noise.paths)
    _, _, years = evolve_together(plan, noise, start.economy, visit, (start.liability, 1 / start.cash))
    totals = jax.tree.map(lambda rows: jnp.ones(len(rows)) @ rows, years[:3])
    paths: _Paths = jax.tree.map(noise.in_path_order, _Paths(*totals, *years[3:]))
    return paths


_paths_chunk = Kernel(_paths, split=("draws",))


def revalue(
    economy: AbstractEconomy, insurer: Insurer, settings: Settings, progress: Progress | None
) -> Revaluation:
    """The values of an insurer that is held at this economy."""

    def compute(plan: Plan, draws: NDArray[np.int64], wanted: int) -> tuple[_Paths, tuple[Floats, ...]]:
        paths = jax.device_get(_paths_chunk(insurer, plan, draws))
        seen = jax.tree.map(lambda leaf: observations(leaf, settings.paths_per_draw)[:wanted], paths)
        # Of the payments, only the mean of each year is needed.
        payments = seen.indexed, seen.fixed, seen.premiums, seen.bonuses
        kept = seen._replace(indexed=None, fixed=None, premiums=None, bonuses=seen.bonuses.sum(axis=1))
        return kept, jax.tree.map(lambda own: own.sum(axis=0), payments)

    chunks, sums = zip(*map_projections(compute, economy, insurer, settings, progress), strict=True)
    found = jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)
    require_finite("the projection", found)
    draws = len(found.shareholders)
    indexed, fixed, premiums, bonuses = jax.tree.map(lambda *parts: sum(parts) / draws, *sums)

    curve = np.asarray(economy.curve.discount(np.arange(insurer.years + 1.0)))
    hedge = (found.deflators - curve[1:]) @ (fixed - np.append(premiums[1:], 0.0)) + found.from_funds
    hedge -= sum(own.value_without_guarantees(curve) for own in _unit_linked(insurer).values())
    if indexed is not None:
        real_curve = curve * np.asarray(forward_path(economy, insurer).factors[_PRICE_INDEX])
        hedge += (found.real_deflators - real_curve[1:]) @ indexed
    owed = found.bonuses + sum(found.guaranteed.values())
    leakage = found.shareholders + owed - float(insurer.assets)
    return Revaluation(found.shareholders, found.bonuses, found.guaranteed, leakage, hedge, bonuses)


def losses(base: Revaluation, stressed: Revaluation, assets: float) -> tuple[Floats, Floats]:
    """By draw, the gross fall in own funds, with the value of the bonuses held, and the net fall."""
    net = base.own_funds - stressed.own_funds
    found = np.column_stack([net + base.bonuses - stressed.bonuses, net])
    controls = np.column_stack([base.leakage - stressed.leakage, base.hedge - stressed.hedge])
    controls = controls[:, controls.std(axis=0) > _ROUNDING * assets]
    if len(found) >= _FEWEST_DRAWS and controls.size:
        found = _controlled(found, controls / controls.std(axis=0))
    return found[:, 0], found[:, 1]


def _controlled(samples: Floats, controls: Floats) -> Floats:
    """Samples whose mean and standard error are those of the intercept of a regression on `controls`."""
    draws, design = len(samples), np.column_stack([np.ones(len(samples)), controls])
    inverse = np.linalg.pinv(design, rcond=1e-8)
    coefficients = inverse @ samples
    # Fitted weights leave residuals that are too small, and add an error of their own.
    scale = np.sqrt(draws * (draws - 1) / (draws - design.shape[1])) * np.linalg.norm(inverse[0])
    return np.asarray(coefficients[0] + scale * (samples - design @ coefficients))

"""The market-consistent balance sheet (Zheng 2018, section 5.3)."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.special import stdtrit

from jaxesg.insurance.bond_adjustment import bond_warnings
from jaxesg.insurance.liability import AbstractLiability, CashFlows
from jaxesg.insurance.projection import (
    deflate,
    initial_position,
    paths_per_chunk,
    present_values,
    project,
    projection_settings,
)
from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.risk.estimate import Estimate, Moments
from jaxesg.simulation.chunks import Progress, map_draws, observations
from jaxesg.simulation.engine import Plan, make_plan
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.market import AbstractEconomy, Market, forward_markets
from jaxesg.simulation.settings import Settings

Result = TypeVar("Result")

LEAKAGE_SIGNIFICANCE = 0.001
SHORTER_STEPS = "Take shorter steps, or more paths."


@dataclass(frozen=True)
class EmbeddedValue:
    """Own funds as net_asset_value + pvfp - tvog - cost_of_capital, without tax.

    Attributes:
        net_asset_value: assets less book reserves, without the unrealised gains on the assets that back
            those reserves. All of it is counted as required capital.
        pvfp: the certainty-equivalent value of profits on the assets that back the reserves.
        tvog: the time value of options and guarantees.
        cost_of_capital: the net asset value less the certainty-equivalent value of its income,
            injections and release. It includes the intrinsic value of the guarantees.
    """

    net_asset_value: float
    pvfp: float
    tvog: float
    cost_of_capital: float


@dataclass(frozen=True)
class Valuation:
    """A balance sheet at market value.

    Attributes:
        assets: the market value of the assets today.
        own_funds: the value of all payments to and from shareholders.
        best_estimate: the value of benefits and expenses less premiums.
        future_bonuses: the part of the best estimate that is not yet guaranteed.
        certainty_equivalent: own funds on the one path where every asset earns the forward rate.
        tvog: the time value of options and guarantees: `certainty_equivalent` less own funds.
        leakage: own funds + best estimate - assets, which is zero but for sampling error.
        leakage_passed: whether it is within that error, by a t-test at the level of 0.1%.
        embedded_value: own funds, split as in a market-consistent embedded value.
        paths: the paths that were used.
        warnings: reasons not to trust the result, such as a failed leakage test.
    """

    assets: float
    own_funds: Estimate[float]
    best_estimate: Estimate[float]
    future_bonuses: Estimate[float]
    certainty_equivalent: float
    tvog: Estimate[float]
    leakage: Estimate[float]
    leakage_passed: bool
    embedded_value: EmbeddedValue
    paths: int
    warnings: tuple[str, ...] = ()


class DrawValues(NamedTuple):
    """Present values, with an entry for each independent draw: the mean of its paths."""

    own_funds: Floats
    best_estimate: Floats
    bonuses: Floats


def path_values(liability: AbstractLiability, plan: Plan, draws: Array) -> CashFlows:
    """The present values on each path of the numbered draws."""
    noise = plan.noise(draws)
    totals = present_values(liability, plan, noise, initial_position(liability, plan, noise.paths))
    return CashFlows(*map(noise.in_path_order, totals))


_path_values_chunk = Kernel(path_values, split=("draws",))


@jax.jit
def forward_path(economy: AbstractEconomy, liability: AbstractLiability) -> Market:
    """The liability's markets, by year from 0, on the path where every asset earns the forward rate."""
    terms = jnp.asarray(liability.terms, float)
    return forward_markets(economy, jnp.arange(liability.years + 1.0), terms)


@jax.jit
def certainty_equivalent(economy: AbstractEconomy, liability: AbstractLiability) -> CashFlows:
    """The present values on the path where every asset earns the forward rate."""
    markets = forward_path(economy, liability)
    flows = deflate(project(liability, markets), markets.deflator[:-1], markets.deflator[1:])
    return CashFlows(*map(jnp.sum, flows))


def value(
    economy: AbstractEconomy,
    liability: AbstractLiability,
    settings: Settings,
    progress: Progress | None = None,
) -> Valuation:
    """The market-consistent balance sheet of a liability, from risk-neutral paths.

    `value_in_detail` also gives it by product and by year.

    Args:
        economy: the model of the market.
        liability: the book of business with its assets, such as an `Insurer`.
        settings: the paths, seed, scheme and sampler. The liability's horizon and bonds replace its own.
        progress: called after each chunk with the work done so far and the total.

    Examples:
        >>> valuation = value(economy, insurer, Settings(paths=100_000))
        >>> valuation.own_funds.value, valuation.own_funds.se
    """
    settings.require_standard_errors()
    liability = liability.held_at(economy)
    forward = jax.device_get(certainty_equivalent(economy, liability))
    assets, per_draw = float(liability.assets), settings.paths_per_draw

    def compute(plan: Plan, draws: NDArray[np.int64], wanted: int) -> Moments:
        paths = jax.device_get(_path_values_chunk(liability, plan, draws))
        return Moments.of(observations(balance_columns(paths, assets), per_draw)[:wanted])

    moments = reduce(operator.add, map_projections(compute, economy, liability, settings, progress))
    return balance_sheet(liability, moments, forward, per_draw)


def draw_values(
    economy: AbstractEconomy,
    liability: AbstractLiability,
    settings: Settings,
    progress: Progress | None = None,
) -> DrawValues:
    """The present values whose means `value` gives.

    With the same settings and drivers, two calls use the same noise. So their differences have the
    standard error of a stress, if the liability is held at the base economy.
    """
    liability, per_draw = liability.held_at(economy), settings.paths_per_draw

    def compute(plan: Plan, draws: NDArray[np.int64], wanted: int) -> Floats:
        paths = jax.device_get(_path_values_chunk(liability, plan, draws))
        return observations(np.stack(_present_values(paths), axis=1), per_draw)[:wanted]

    values = np.concatenate(list(map_projections(compute, economy, liability, settings, progress)))
    require_finite("the projection", values)
    return DrawValues(*values.T)


def map_projections(
    compute: Callable[[Plan, NDArray[np.int64], int], Result],
    economy: AbstractEconomy,
    liability: AbstractLiability,
    settings: Settings,
    progress: Progress | None,
) -> Iterator[Result]:
    """`map_draws` over the whole risk-neutral draws of a valuation. `compute` is also given the plan."""
    plan = make_plan(economy, projection_settings(liability, settings))
    chunked = replace(settings, chunk=paths_per_chunk(liability, plan, settings.chunk))
    return map_draws(partial(compute, plan), chunked, progress, whole=True)


def _present_values(paths: CashFlows) -> tuple[Array, Array, Array]:
    return paths.shareholders, paths.benefits - paths.premiums, paths.bonuses


def balance_columns(paths: CashFlows, assets: float) -> Floats:
    """A row for each path: own funds, best estimate, future bonuses and leakage."""
    own_funds, owed, bonuses = _present_values(paths)
    return np.stack([own_funds, owed, bonuses, own_funds + owed - assets], axis=1)


def _net_assets(liability: AbstractLiability) -> float:
    """The book equity with its own share of the unrealised gains. The rest emerge as future profits."""
    held = jax.device_get(list(liability.asset_values.values()))
    market, book = (sum(float(own[n]) for own in held) for n in range(2))
    surplus = float(liability.assets) - float(liability.reserves)
    return (surplus - (market - book)) * market / book if book > 0 else surplus


def balance_sheet(
    liability: AbstractLiability,
    moments: Moments,
    forward: CashFlows,
    paths_per_draw: int,
    remedy: str = SHORTER_STEPS,
) -> Valuation:
    """The valuation, from the draws' `balance_columns` and the certainty-equivalent present values.

    `remedy` ends the warning of a failed leakage test.
    """
    require_finite("the projection", (moments.mean, moments.se))
    own_funds, best_estimate, bonuses, leakage = map(
        Estimate, moments.mean.tolist(), moments.se.tolist()
    )
    assets = float(liability.assets)
    critical = stdtrit(moments.count - 1, 1 - LEAKAGE_SIGNIFICANCE / 2)
    rounding = 1e-9 * (abs(assets) + abs(float(forward.benefits)))
    certain, pvfp = float(forward.shareholders), float(forward.in_force_profit)
    net_assets = _net_assets(liability)
    tvog = certain - own_funds.value
    passed = bool(abs(leakage.value) <= critical * leakage.se + rounding)
    leak = (
        f"The valuation failed its leakage test: liabilities and own funds miss the assets by "
        f"{leakage.value:,.4g}, with a standard error of {leakage.se:,.2g}. {remedy}"
    )
    return Valuation(
        assets=assets,
        own_funds=own_funds,
        best_estimate=best_estimate,
        future_bonuses=bonuses,
        certainty_equivalent=certain,
        tvog=Estimate(tvog, own_funds.se),
        leakage=leakage,
        leakage_passed=passed,
        embedded_value=EmbeddedValue(net_assets, pvfp, tvog, net_assets - (certain - pvfp)),
        paths=moments.count * paths_per_draw,
        warnings=(*([] if passed else [leak]), *bond_warnings(liability)),
    )

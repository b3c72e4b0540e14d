"""The insurer's assets together, and their allocation. Paths are on the last axis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self, cast, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.errors import ParameterError
from jaxesg.insurance.assets import AbstractAsset, AssetValue
from jaxesg.insurance.bonds import BondPortfolio
from jaxesg.insurance.fixed_income import FixedIncome
from jaxesg.insurance.holdings import Cash, Holding, IndexAsset
from jaxesg.insurance.rows import added, ratio
from jaxesg.insurance.year import Year
from jaxesg.numerics.checks import Numbers, is_traced, parameter
from jaxesg.simulation.engine import on_every_path
from jaxesg.simulation.stepper import State

BONDS, CASH = "bonds", "cash"


@final
class Assets(eqx.Module):
    """What an insurer holds today, apart from unit-linked funds, and how it will invest.

    Args:
        bonds: its bonds. They take whatever share of the assets the others leave.
        holdings: its equity and property, each by the name of its index.
        cash: its money in the bank.
        cash_target: the share of the assets to keep there, from 0 to 1; by default today's.
        credit_mix: the share of new bonds in each rating class. The rest is free of default.

    Examples:
        >>> Assets(bonds=bonds, holdings={"equity": Holding(market_value=5e6)}, credit_mix={"A": 0.3})
    """

    bonds: BondPortfolio | None
    holdings: dict[str, Holding]
    cash: Array
    cash_target: Array | None
    credit_mix: dict[str, Array]

    def __init__(
        self,
        *,
        bonds: BondPortfolio | None = None,
        holdings: Mapping[str, Holding] | None = None,
        cash: Numbers = 0.0,
        cash_target: Numbers | None = None,
        credit_mix: Mapping[str, Numbers] | None = None,
    ) -> None:
        self.bonds, self.holdings = bonds, dict(holdings or {})
        self.cash = parameter("cash", cash, low=0.0)
        self.cash_target = (
            None if cash_target is None else parameter("cash_target", cash_target, low=0.0, high=1.0)
        )
        self.credit_mix = {
            name: parameter(f"credit_mix.{name}", share, low=0.0, high=1.0)
            for name, share in (credit_mix or {}).items()
        }
        if bonds is None and not self.holdings and not is_traced(self.cash) and not self.cash.item():
            raise ParameterError("cash", "must be positive if there are neither bonds nor holdings")
        if "" in self.credit_mix:
            raise ParameterError("credit_mix", "must name rating classes: the rest is free of default")
        if reserved := sorted(self.holdings.keys() & {BONDS, CASH}):
            raise ParameterError("holdings", f"cannot follow an index named '{reserved[0]}': rename it")
        targets = [self.cash_target, *(holding.target for holding in self.holdings.values())]
        for name, what, shares in (
            ("holdings", "targets that, with that of cash,", targets),
            ("credit_mix", "shares that", list(self.credit_mix.values())),
        ):
            if (
                not is_traced(shares)
                and (whole := sum(float(x) for x in shares if x is not None)) > 1 + 1e-9
            ):
                raise ParameterError(name, f"has {what} add up to {whole:g}, which is over 1")


class PortfolioState(NamedTuple):
    """Each asset's state, the targets that are today's weights, and the gains on the last sales."""

    assets: dict[str, State]
    weights: dict[str, Array]
    sale_gains: Array


@final
class Portfolio(eqx.Module):
    """Asset classes by name. Those other than the bonds have a target, where None is today's weight.

    Attributes:
        weights: those of the assets without a target, fixed when they are first held.
        values: each asset's values in the market in which they were last held.
        withdrawn: an amount that is paid out today, for which they are all sold pro rata.
    """

    assets: dict[str, AbstractAsset]
    targets: dict[str, Array | None]
    bands: dict[str, Array]
    weights: dict[str, Array] | None = None
    values: dict[str, AssetValue] | None = None
    withdrawn: Array | None = None

    @staticmethod
    def of(given: Assets, bond_term: int) -> "Portfolio":
        """The assets as they are given."""
        assets: dict[str, AbstractAsset] = {BONDS: FixedIncome(bond_term, given.credit_mix, given.bonds)}
        for name, holding in given.holdings.items():
            assets[name] = IndexAsset(holding.market_value, holding.book_value, name, type=holding.type)
        targets = {name: holding.target for name, holding in given.holdings.items()}
        bands = {name: holding.band for name, holding in given.holdings.items()}
        return Portfolio(assets | {CASH: Cash(given.cash)}, targets | {CASH: given.cash_target}, bands)

    @staticmethod
    def bought_today(
        amount: Array, index: str | None, stock_share: Array, bond_term: int
    ) -> "Portfolio":
        """Par bonds, and any stocks, for that amount."""
        stocks = stock_share * amount
        bonds = FixedIncome(bond_term, {}, bought_today=amount - stocks)
        if index is None:
            return Portfolio({BONDS: bonds}, {}, {})
        name = f"{index}_index" if index == BONDS else index
        return Portfolio(
            {BONDS: bonds, name: IndexAsset(stocks, stocks, index)}, {name: stock_share}, {}
        )

    @property
    def bonds(self) -> FixedIncome:
        """The asset that takes what the others leave."""
        return cast(FixedIncome, self.assets[BONDS])

    def with_bonds(self, bonds: FixedIncome) -> Self:
        """A copy with other bonds. It must be held again."""
        return replace(self, assets=self.assets | {BONDS: bonds})

    def held_on(self, today: Year, basic: Year) -> Self:
        """A copy whose quantities and weights are fixed if they were not yet, valued in this market."""
        assets = {name: asset.held_on(today, basic) for name, asset in self.assets.items()}
        states = {name: asset.start(today) for name, asset in assets.items()}
        values = {
            name: AssetValue(asset.market_value(states[name], today), asset.book_value(states[name]))
            for name, asset in assets.items()
        }
        whole = added(value.market_value for value in values.values())
        weights = {n: ratio(values[n].market_value, whole) for n, x in self.targets.items() if x is None}
        return replace(self, assets=assets, weights=self.weights or weights, values=values)

    def start(self, today: Year) -> PortfolioState:
        """The state today, on one path."""
        held = self.held_on(today, today) if self.values is None else self
        states = {name: asset.start(today) for name, asset in held.assets.items()}
        state = PortfolioState(states, held.weights or {}, jnp.zeros(()))
        if self.withdrawn is None:
            return state
        # Trading is written for a batch of paths.
        batch, year = on_every_path(state, 1), replace(today, market=on_every_path(today.market, 1))
        values = self.market_values(batch, year)
        kept = 1 - ratio(self.withdrawn, added(values.values()))
        sold = self._traded(batch, {name: kept * value for name, value in values.items()}, year)
        alone: PortfolioState = jax.tree.map(lambda leaf: leaf[..., 0], sold)
        return alone

    def book_value(self, state: PortfolioState) -> Array:
        """The book value, less the gains on the last sales, which count as next year's income."""
        values = (asset.book_value(state.assets[name]) for name, asset in self.assets.items())
        return added(values) - state.sale_gains

    def market_values(self, state: PortfolioState, year: Year) -> dict[str, Array]:
        """The market value of each asset."""
        return {
            name: asset.market_value(state.assets[name], year) for name, asset in self.assets.items()
        }

    def collect(self, state: PortfolioState, year: Year) -> tuple[PortfolioState, Array, Array]:
        """The state a year later, the cash received, and the income before any gain is booked."""
        each = [asset.collect(state.assets[name], year) for name, asset in self.assets.items()]
        aged, payments, incomes = zip(*each, strict=True)
        moved = state._replace(assets=dict(zip(self.assets, aged, strict=True)))
        return moved, added(payments), added([*incomes, state.sale_gains])

    def realise(self, state: PortfolioState, share_of_gains: Array) -> tuple[PortfolioState, Array]:
        """Book a share of the unrealised gains, and any write-downs."""
        each = {n: asset.realise(state.assets[n], share_of_gains) for n, asset in self.assets.items()}
        moved = state._replace(assets={name: own for name, (own, _) in each.items()})
        return moved, added(gain for _, gain in each.values())

    def target_weights(self, state: PortfolioState) -> dict[str, Array]:
        """The target of each asset but the bonds."""
        return {name: state.weights[name] if x is None else x for name, x in self.targets.items()}

    def rebalance(
        self, state: PortfolioState, whole: Array, targets: Mapping[str, Array], year: Year
    ) -> PortfolioState:
        """Trade so that the assets are worth `whole`, each within its band."""
        amounts = {name: targets[name] * whole for name in self.targets}
        for name, band in self.bands.items():
            # To the band's edge and not its middle, which would make the paths jump as inputs change.
            held = self.assets[name].market_value(state.assets[name], year)
            amounts[name] = jnp.clip(held, amounts[name] - band * whole, amounts[name] + band * whole)
        wanted = added(amounts.values())
        cut = ratio(jnp.maximum(wanted - whole, 0.0), wanted)
        amounts = {name: (1 - cut) * amount for name, amount in amounts.items()}
        amounts[BONDS] = whole - added(amounts.values())
        return self._traded(state, amounts, year)

    def _traded(self, state: PortfolioState, amounts: Mapping[str, Array], year: Year) -> PortfolioState:
        each = {n: asset.trade(state.assets[n], amounts[n], year) for n, asset in self.assets.items()}
        gains = jnp.broadcast_to(added(gain for _, gain in each.values()), amounts[BONDS].shape)
        return PortfolioState({name: own for name, (own, _) in each.items()}, state.weights, gains)

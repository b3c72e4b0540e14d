"""Market quotes: instruments with their prices, and the convention in which they are quoted."""

from functools import partial

import equinox as eqx
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxesg.models.economy import Economy
from jaxesg.models.formulas.volatility import (
    VolType,
    implied_volatility,
    price_from_volatility,
    require_convention,
)
from jaxesg.numerics.checks import Numbers, is_traced, parameter, require
from jaxesg.pricing.instrument import AbstractInstruments, Underlyings, underlyings
from jaxesg.simulation.kernels import Kernel


class Quotes(eqx.Module):
    """The market prices of instruments. `vol_type` and `shift` say how to state them as volatilities."""

    instruments: AbstractInstruments
    prices: Array
    vol_type: VolType = eqx.field(static=True)
    shift: float = eqx.field(static=True)

    def __init__(
        self,
        instruments: AbstractInstruments,
        prices: Numbers,
        vol_type: VolType = "black",
        shift: float = 0.0,
    ) -> None:
        self.instruments = instruments
        self.prices = parameter("prices", prices, shape=(len(instruments),), above=0.0)
        self.vol_type = vol_type
        self.shift = shift

    @staticmethod
    def from_volatilities(
        economy: Economy,
        instruments: AbstractInstruments,
        volatilities: Numbers,
        vol_type: VolType = "black",
        shift: float = 0.0,
    ) -> "Quotes":
        """Turn quoted volatilities into prices, with the economy's curve and forwards."""
        quoted = parameter("volatilities", volatilities, shape=(len(instruments),), above=0.0)
        market = underlyings(economy, instruments)
        require_convention(market.forward, market.strike, vol_type, shift)
        prices = _prices(quoted, market, instruments, vol_type, shift)
        return Quotes(instruments, prices, vol_type, shift)

    def volatilities(self, economy: Economy, prices: ArrayLike) -> Array:
        """The implied volatilities of any prices of these instruments, in this convention."""
        market = underlyings(economy, self.instruments)
        require_convention(market.forward, market.strike, self.vol_type, self.shift)
        return _volatilities(prices, market, self.instruments, self.vol_type, self.shift)

    def require_time_value(self, economy: Economy) -> None:
        """Refuse a price that has no implied volatility."""
        if not is_traced(self, economy):
            implied = self.volatilities(economy, self.prices)
            market = underlyings(economy, self.instruments)
            back = _prices(implied, market, self.instruments, self.vol_type, self.shift)
            holds = np.isclose(back, self.prices, rtol=1e-8, atol=0) & (np.asarray(implied) > 1e-8)
            require("prices", self.prices, holds, "must lie within the no-arbitrage bounds")


@partial(Kernel, kind="small", static=("vol_type", "shift"))
def _prices(
    volatilities: Array,
    market: Underlyings,
    instruments: AbstractInstruments,
    vol_type: VolType,
    shift: float,
) -> Array:
    terms = market.forward, market.strike, instruments.expiry
    return market.numeraire * price_from_volatility(
        volatilities, *terms, call=instruments.call, vol_type=vol_type, shift=shift
    )


@partial(Kernel, kind="small", static=("vol_type", "shift"))
def _volatilities(
    prices: Array,
    market: Underlyings,
    instruments: AbstractInstruments,
    vol_type: VolType,
    shift: float,
) -> Array:
    terms = market.forward, market.strike, instruments.expiry
    return implied_volatility(
        prices / market.numeraire, *terms, call=instruments.call, vol_type=vol_type, shift=shift
    )

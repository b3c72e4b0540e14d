"""Market quotes: instruments with their prices, and the convention in which they are quoted."""

from functools import partial

import equinox as eqx
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxesg.models.economy import Economy
from jaxesg.models.formulas.volatility import (
    NearestVolatility,
    VolType,
    nearest_volatility,
    price_from_volatility,
    require_convention,
)
from jaxesg.numerics.checks import Numbers, is_traced, parameter, require
from jaxesg.pricing.instrument import AbstractInstruments, Underlyings, underlyings
from jaxesg.simulation.kernels import Kernel


class Quotes(eqx.Module):
    """The market prices of instruments, and the convention in which they are stated as volatilities.

    Args:
        instruments: a batch of `Swaptions`, `BondOptions` or `IndexOptions`.
        prices: one for each, above 0.
        vol_type: `black`, `shifted` (Black's, on the forward and the strike plus `shift`) or `normal`.
        shift: the displacement of `shifted`, and otherwise 0.

    Examples:
        >>> Quotes.from_volatilities(economy, Swaptions(expiry=5, tenor=10), [0.008], "normal")
    """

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
        """Turn quoted volatilities into prices.

        Args:
            economy: gives the curve and the forwards.
            instruments: a batch of `Swaptions`, `BondOptions` or `IndexOptions`.
            volatilities: one decimal for each: 0.2 is 20%, and 0.008 is 80 bp.
            vol_type: `black`, `shifted` (Black's, on the forward and the strike plus `shift`) or
                `normal`.
            shift: the displacement of `shifted`, and otherwise 0.
        """
        quoted = parameter("volatilities", volatilities, shape=(len(instruments),), above=0.0)
        market = underlyings(economy, instruments)
        require_convention(market.forward, market.strike, vol_type, shift)
        prices = _prices(quoted, market, instruments, vol_type, shift)
        return Quotes(instruments, prices, vol_type, shift)

    def volatilities(self, economy: Economy, prices: ArrayLike) -> Array:
        """The implied volatilities of any prices of these instruments, in this convention.

        A price outside the no-arbitrage bounds is refused. Under `jit`, `vmap` or `grad` it gives NaN.

        Args:
            economy: gives the curve and the forwards.
            prices: one for each instrument.
        """
        return nearest_volatilities(self, economy, prices).exact(prices, self.vol_type)

    def require_time_value(self, economy: Economy) -> None:
        """Refuse a price that has no implied volatility.

        Args:
            economy: gives the curve and the forwards.
        """
        if not is_traced(self, economy):
            implied, exists = nearest_volatilities(self, economy, self.prices)
            market = underlyings(economy, self.instruments)
            back = _prices(implied, market, self.instruments, self.vol_type, self.shift)
            holds = np.isclose(back, self.prices, rtol=1e-8, atol=0) & (np.asarray(implied) > 1e-8)
            require(
                "prices",
                self.prices,
                holds & np.asarray(exists),
                "must lie within the no-arbitrage bounds",
            )


def nearest_volatilities(quotes: Quotes, economy: Economy, prices: ArrayLike) -> NearestVolatility:
    """`Quotes.volatilities` for a search, whose trial prices may leave the bounds. They stay finite."""
    market = underlyings(economy, quotes.instruments)
    require_convention(market.forward, market.strike, quotes.vol_type, quotes.shift)
    return _volatilities(prices, market, quotes.instruments, quotes.vol_type, quotes.shift)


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
    prices: Array, market: Underlyings, instruments: AbstractInstruments, vol_type: VolType, shift: float
) -> NearestVolatility:
    terms = market.forward, market.strike, instruments.expiry
    return nearest_volatility(prices / market.numeraire, *terms, instruments.call, vol_type, shift)

"""Market, model and Monte Carlo prices as implied volatilities."""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxesg.models.economy import Economy
from jaxesg.models.formulas.volatility import implied_volatility, price_from_volatility
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.instrument import AbstractInstruments, underlyings
from jaxesg.pricing.quotes import Quotes
from jaxesg.pricing.swaptions import Swaptions
from jaxesg.risk.estimate import Estimate
from jaxesg.validation.samples import family_of, labels_of


@dataclass(frozen=True, kw_only=True)
class Volatility:
    """One instrument. A volatility is None without a price, or where none gives that price."""

    family: str
    name: str
    expiry: float
    tenor: float | None
    index: str | None
    type: str
    strike: float
    vol_type: str
    market: float | None
    model: float | None
    simulated: float | None
    simulated_se: float | None


def volatilities(
    economy: Economy, batch: AbstractInstruments | Quotes, model: Floats, simulated: Estimate[Floats]
) -> list[Volatility]:
    """A row for each instrument, in the convention of any quotes. NaN marks an unknown price."""
    if isinstance(batch, Quotes):
        instruments, quoted = batch.instruments, np.asarray(batch.prices)
        vol_type, shift = batch.vol_type, batch.shift
    else:
        instruments, quoted = batch, np.full(len(batch), np.nan)
        vol_type, shift = "normal" if isinstance(batch, Swaptions) else "black", 0.0
    numeraire, forward, strike = jax.device_get(underlyings(economy, instruments))
    value, se = simulated
    prices = np.stack([quoted, model, value, value - se, value + se]) / numeraire
    terms = forward, strike, np.array(instruments.expiry)
    implied, back = jax.device_get(
        _implied(np.nan_to_num(prices), terms, instruments.call, vol_type, shift)
    )
    exists = np.isclose(back, prices, rtol=1e-6, atol=0) & (implied > 1e-8)
    market, formula, mean, low, high = np.where(exists, implied, np.nan)
    figures = {"market": market, "model": formula, "simulated": mean, "simulated_se": (high - low) / 2}
    kinds = ("receiver", "payer") if isinstance(instruments, Swaptions) else ("put", "call")
    calls = instruments.call.tolist()
    return [
        Volatility(
            family=family_of(instruments),
            name=label,
            expiry=instruments.expiry[n],
            tenor=instruments.tenor[n] if isinstance(instruments, Swaptions) else None,
            index=instruments.index if isinstance(instruments, IndexOptions) else None,
            type=kinds[calls[n]],
            strike=float(strike[n]),
            vol_type=vol_type,
            **{key: None if np.isnan(x[n]) else float(x[n]) for key, x in figures.items()},
        )
        for n, label in enumerate(labels_of(instruments))
    ]


@eqx.filter_jit
def _implied(prices: Floats, terms: tuple[Floats, ...], call: Any, vol_type: Any, shift: float) -> Any:
    """The volatilities, and the prices that they give back."""
    convention = {"call": call, "vol_type": vol_type, "shift": shift}
    implied = implied_volatility(prices, *terms, **convention)
    return implied, price_from_volatility(implied, *terms, **convention)

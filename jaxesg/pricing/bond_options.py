"""European options on zero-coupon bonds, by Fourier inversion (Zheng 2018, section 4.1.1)."""

from typing import Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.models.economy import Economy
from jaxesg.models.formulas.fourier import bond_option_price
from jaxesg.numerics.checks import Numbers, concrete, parameter
from jaxesg.pricing.instrument import (
    BY_SIMULATION,
    AbstractInstruments,
    Underlyings,
    array_column,
    batch_size,
    static_column,
)
from jaxesg.simulation.scenarios import ScenarioSet


@final
class BondOptions(AbstractInstruments):
    """European calls and puts on unit zero-coupon bonds.

    Each argument is one value for all, or one for each option.

    Args:
        expiry: in years, in (0, 100].
        term: the years that the bond has left at expiry, in (0, 100].
        strike: a bond price, above 0.
        call: true for a call, false for a put.

    Examples:
        >>> BondOptions(expiry=[1, 5], term=10, strike=0.8, call=True)
    """

    expiry: tuple[float, ...] = eqx.field(static=True)
    term: tuple[float, ...] = eqx.field(static=True)
    strike: Array
    call: Array

    def __init__(self, *, expiry: Numbers, term: Numbers, strike: Numbers, call: Numbers) -> None:
        years = concrete("expiry", expiry, above=0.0, high=100.0)
        left = concrete("term", term, above=0.0, high=100.0)
        strikes = parameter("strike", strike, shape=None, above=0.0)
        calls = np.asarray(call, dtype=bool)
        size = batch_size(expiry=years, term=left, strike=strikes, call=calls)
        self.expiry, self.term = static_column(years, size), static_column(left, size)
        self.strike, self.call = array_column(strikes, size), array_column(calls, size)

    def select(self, chosen: NDArray[np.bool_]) -> Self:
        return BondOptions(**{key: np.asarray(column)[chosen] for key, column in vars(self).items()})

    @property
    def labels(self) -> list[str]:
        rows = zip(self.call.tolist(), self.strike.tolist(), self.expiry, self.term, strict=True)
        return [f"{'call' if c else 'put'} {k:g} {t:g}y x {left:g}y" for c, k, t, left in rows]

    @property
    def terms(self) -> tuple[float, ...]:
        return tuple(sorted(set(self.term)))

    def underlyings(self, economy: Economy) -> Underlyings:
        discount = economy.rates.curve.discount(self.expiry)
        bond = economy.rates.curve.discount(np.add(self.expiry, self.term))
        return Underlyings(discount, bond / discount, self.strike)

    def has_formula(self, economy: Economy) -> bool:
        return economy.rates.formulas().log_bond_moment is not None

    def model_prices(self, economy: Economy) -> Array:
        if (log_moment := economy.rates.formulas().log_bond_moment) is None:
            raise economy.rates.lacks(f"formula for options on bonds: {BY_SIMULATION}")
        discount, forward, strike = self.underlyings(economy)
        rows = jnp.asarray(self.expiry), jnp.asarray(self.term), forward, strike, self.call
        return discount * jax.vmap(lambda *row: bond_option_price(log_moment, *row))(*rows)

    def exercise_values(self, economy: Economy, scenarios: ScenarioSet) -> Array:
        dates, terms = scenarios.date_positions(self.expiry), scenarios.term_positions(self.term)
        return scenarios.bonds[:, dates, terms] - self.strike[None, :]

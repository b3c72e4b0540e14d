"""European swaptions. A receiver is a call, struck at 1, on the fixed leg with its principal.

Under CIR++ the default is Munk's (1999) stochastic duration (Zheng 2018, (4.15) to (4.17)): that coupon
bond is replaced by the zero-coupon bond of the same value and the same volatility today. It is fast,
but can be far too low when a slow factor starts near zero, since today's volatility then hides it.
The pricer `boundary` has no such weakness, at about ten times the cost.

Hull-White and G2++ have exact prices, whichever pricer is named. Each model carries its own formulas.
"""

import math
from functools import cache
from typing import Any, Literal, Self, TypeAlias, final, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import require_choice
from jaxesg.models.descriptions import FixedLegs, RatesFormulas
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats, Numbers, concrete, parameter
from jaxesg.pricing.instrument import (
    BY_SIMULATION,
    AbstractInstruments,
    TrialPricer,
    Underlyings,
    array_column,
    batch_size,
    price,
    static_column,
)
from jaxesg.simulation.scenarios import ScenarioSet

Pricer: TypeAlias = Literal["duration", "boundary"]

# As a share of a coupon period. A shorter first period comes from a rounded tenor, and joins the next.
_SHORTEST_STUB = 0.01


@final
class Swaptions(AbstractInstruments):
    """European swaptions of unit notional.

    Each argument but `pricer` is one value for all, or one for each swaption. Coupon dates are counted
    back from the end of the swap, so a period that is not whole comes first.

    Args:
        expiry: in years, in (0, 100].
        tenor: the length of the swap, in years, in [0.01, 100].
        strike: the fixed rate, in [-0.1, 1]. None is at the money.
        payer: true for the right to pay the fixed rate, false for that to receive it.
        pricer: `duration` allows a fast approximation where the model has one: CIR's stochastic
            duration. `boundary` is accurate, at about ten times the cost. Other models ignore it.
        frequency: the fixed leg's coupons a year, from 1 to 52.

    Examples:
        >>> Swaptions(expiry=[1, 5, 10], tenor=10)
        >>> Swaptions(expiry=10, tenor=1.5, frequency=2)
    """

    expiry: tuple[float, ...] = eqx.field(static=True)
    tenor: tuple[float, ...] = eqx.field(static=True)
    strike: Array | None
    # A payer is a call on the swap rate.
    call: Array
    pricer: Pricer = eqx.field(static=True)
    frequency: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self,
        *,
        expiry: Numbers,
        tenor: Numbers,
        strike: Numbers | None = None,
        payer: Numbers = True,
        pricer: Pricer = "duration",
        frequency: Numbers = 1,
    ) -> None:
        require_choice("pricer", pricer, get_args(Pricer))
        self.pricer = pricer
        years = concrete("expiry", expiry, above=0.0, high=100.0)
        tenors = concrete("tenor", tenor, low=0.01, high=100)
        coupons = concrete("frequency", frequency, low=1, high=52, whole=True).astype(int)
        strikes = parameter("strike", 0.0 if strike is None else strike, shape=None, low=-0.1, high=1.0)
        payers = np.asarray(payer, dtype=bool)
        size = batch_size(expiry=years, tenor=tenors, strike=strikes, payer=payers, frequency=coupons)
        self.expiry, self.frequency = static_column(years, size), static_column(coupons, size)
        # Whole years are written without a decimal point.
        self.tenor = tuple(int(n) if n.is_integer() else n for n in static_column(tenors, size))
        self.strike = None if strike is None else array_column(strikes, size)
        self.call = array_column(payers, size)

    def select(self, chosen: NDArray[np.bool_]) -> Self:
        columns: dict[str, Any] = {
            name: np.asarray(column)[chosen] for name, column in self._columns().items()
        }
        return Swaptions(**columns, pricer=self.pricer)

    def _columns(self) -> dict[str, Any]:
        columns = {"expiry": self.expiry, "tenor": self.tenor, "frequency": self.frequency}
        return columns | {"payer": self.call} | ({} if self.strike is None else {"strike": self.strike})

    def priced_by(self, pricer: Pricer) -> "Swaptions":
        """The same swaptions with another pricer.

        Args:
            pricer: `duration` or `boundary`.
        """
        return Swaptions(**self._columns(), pricer=pricer)

    @property
    def labels(self) -> list[str]:
        return [f"{years:g}y x {tenor:g}y" for years, tenor in zip(self.expiry, self.tenor, strict=True)]

    @property
    def terms(self) -> tuple[float, ...]:
        swaps = set(zip(self.tenor, self.frequency, strict=True))
        return tuple(sorted({date for swap in swaps for date in _coupon_dates(*swap)}))

    def _schedule(self) -> tuple[Floats, Floats]:
        """By swaption and term: the years that a coupon covers, and 1 where the swap ends."""
        terms = self.terms
        coupons, principal = np.zeros((2, len(self), len(terms)))
        for row, dates in enumerate(map(_coupon_dates, self.tenor, self.frequency)):
            places = np.searchsorted(terms, dates)
            coupons[row, places], principal[row, places[-1]] = np.diff(dates, prepend=0.0), 1.0
        return coupons, principal

    def _discounts(self, economy: Economy) -> Array:
        return economy.rates.curve.discount(np.add.outer(self.expiry, (0.0, *self.terms)))

    def underlyings(self, economy: Economy) -> Underlyings:
        discounts = self._discounts(economy)
        coupons, principal = self._schedule()
        annuity = jnp.sum(coupons * discounts[:, 1:], axis=1)
        forward = (discounts[:, 0] - jnp.sum(principal * discounts[:, 1:], axis=1)) / annuity
        return Underlyings(annuity, forward, forward if self.strike is None else self.strike)

    def _payments(self, rate: Array) -> Array:
        coupons, principal = self._schedule()
        return rate[:, None] * coupons + principal

    def _legs(self, economy: Economy) -> tuple[FixedLegs, Array]:
        """The fixed legs, and what each payer is worth above its receiver."""
        discounts, rate = self._discounts(economy), self.underlyings(economy).strike
        values, strike = self._payments(rate) * discounts[:, 1:], discounts[:, 0]
        legs = FixedLegs(
            jnp.asarray(self.expiry), self.tenor, rate, jnp.asarray(self.terms), values, strike
        )
        return legs, self.call * (strike - values.sum(axis=1))

    def _formulas(self, economy: Economy) -> RatesFormulas:
        return economy.rates.formulas(approximate=self.pricer == "duration")

    def has_formula(self, economy: Economy) -> bool:
        return self._formulas(economy).receivers is not None

    def model_prices(self, economy: Economy) -> Array:
        if (receivers := self._formulas(economy).receivers) is None:
            raise economy.rates.lacks(f"formula for swaptions: {BY_SIMULATION}")
        legs, parity = self._legs(economy)
        return jnp.maximum(receivers(legs) + parity, 0.0)

    def quick_pricer(self, economy: Economy, quoted: Array) -> TrialPricer:
        if (quick := self._formulas(economy).quick_receivers) is None:
            return self.model_prices
        legs, parity = self._legs(economy)
        receivers = quick(legs, quoted - parity)
        return lambda trial: receivers(trial.rates) + parity

    def exercise_values(self, economy: Economy, scenarios: ScenarioSet) -> Array:
        dates, terms = scenarios.date_positions(self.expiry), scenarios.term_positions(self.terms)
        bonds = scenarios.bonds[:, dates[:, None], terms[None, :]]
        return 1 - jnp.sum(bonds * self._payments(self.underlyings(economy).strike)[None], axis=-1)


@cache
def _coupon_dates(tenor: float, frequency: int) -> tuple[float, ...]:
    """The years after expiry at which a swap pays. They are rounded, so that swaps share them."""
    periods = max(math.ceil(tenor * frequency - _SHORTEST_STUB), 1)
    return tuple(round(tenor - n / frequency, 11) for n in reversed(range(periods)))


def approximation_warnings(economy: Economy, swaptions: Swaptions) -> tuple[str, ...]:
    """A warning, if the model's approximation misprices any of these swaptions by more than 1%."""
    if (name := swaptions._formulas(economy).approximation) is None:
        return ()
    used, accurate = (
        np.asarray(price(economy, s)) for s in (swaptions, swaptions.priced_by("boundary"))
    )
    errors = (used - accurate) / np.maximum(accurate, 1e-6)
    worst = int(np.abs(errors).argmax())
    if abs(errors[worst]) <= 0.01:
        return ()
    return (
        f"the rates' formula, {name}, misprices the {swaptions.labels[worst]} swaption by "
        f'{errors[worst]:+.1%} at these parameters: set pricer = "boundary"',
    )

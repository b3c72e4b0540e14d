"""European swaptions. A receiver is a call, struck at 1, on the fixed leg with its principal.

Under CIR++ the default is Munk's (1999) stochastic duration (Zheng 2018, (4.15) to (4.17)): that coupon
bond is replaced by the zero-coupon bond of the same value and the same volatility today. It is fast,
but can be far too low when a slow factor starts near zero, since today's volatility then hides it.
The pricer `boundary` has no such weakness, at about ten times the cost.

Hull-White and G2++ have exact prices, whichever pricer is named. Each model carries its own formulas.
"""

from typing import Literal, Self, TypeAlias, final, get_args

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


@final
class Swaptions(AbstractInstruments):
    """European swaptions of unit notional with an annual fixed leg.

    Each argument but `pricer` is one value for all, or one for each swaption.

    Args:
        expiry: in years, in (0, 100].
        tenor: the length of the swap, in whole years from 1 to 100.
        strike: the fixed rate, in [-0.1, 1]. None is at the money.
        payer: true for the right to pay the fixed rate, false for that to receive it.
        pricer: `duration` allows a fast approximation where the model has one: CIR's stochastic
            duration. `boundary` is accurate, at about ten times the cost. Other models ignore it.

    Examples:
        >>> Swaptions(expiry=[1, 5, 10], tenor=10)
    """

    expiry: tuple[float, ...] = eqx.field(static=True)
    tenor: tuple[int, ...] = eqx.field(static=True)
    strike: Array | None
    # A payer is a call on the swap rate.
    call: Array
    pricer: Pricer = eqx.field(static=True)

    def __init__(
        self,
        *,
        expiry: Numbers,
        tenor: Numbers,
        strike: Numbers | None = None,
        payer: Numbers = True,
        pricer: Pricer = "duration",
    ) -> None:
        require_choice("pricer", pricer, get_args(Pricer))
        self.pricer = pricer
        years = concrete("expiry", expiry, above=0.0, high=100.0)
        tenors = concrete("tenor", tenor, low=1, high=100, whole=True).astype(int)
        strikes = parameter("strike", 0.0 if strike is None else strike, shape=None, low=-0.1, high=1.0)
        payers = np.asarray(payer, dtype=bool)
        size = batch_size(expiry=years, tenor=tenors, strike=strikes, payer=payers)
        self.expiry, self.tenor = static_column(years, size), static_column(tenors, size)
        self.strike = None if strike is None else array_column(strikes, size)
        self.call = array_column(payers, size)

    def select(self, chosen: NDArray[np.bool_]) -> Self:
        expiry, tenor, payer = (np.asarray(c)[chosen] for c in (self.expiry, self.tenor, self.call))
        strike = None if self.strike is None else np.asarray(self.strike)[chosen]
        return Swaptions(expiry=expiry, tenor=tenor, strike=strike, payer=payer, pricer=self.pricer)

    def priced_by(self, pricer: Pricer) -> "Swaptions":
        """The same swaptions with another pricer.

        Args:
            pricer: `duration` or `boundary`.
        """
        return Swaptions(
            expiry=self.expiry, tenor=self.tenor, strike=self.strike, payer=self.call, pricer=pricer
        )

    @property
    def labels(self) -> list[str]:
        return [f"{years:g}y x {tenor}y" for years, tenor in zip(self.expiry, self.tenor, strict=True)]

    @property
    def terms(self) -> tuple[float, ...]:
        return tuple(map(float, range(1, max(self.tenor) + 1)))

    def _schedule(self) -> tuple[Floats, Floats]:
        """By swaption and year of the swap: 1 where a coupon falls, and 1 where the swap ends."""
        years, tenors = np.array(self.terms), np.array(self.tenor)[:, None]
        return (years <= tenors).astype(float), (years == tenors).astype(float)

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
        f"{name} misprices the {swaptions.labels[worst]} swaption by "
        f'{errors[worst]:+.1%} at these parameters: set pricer = "boundary"',
    )

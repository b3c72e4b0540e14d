"""European swaptions. A receiver is a call, struck at 1, on the fixed leg with its principal.

Under CIR++ the default is Munk's (1999) stochastic duration (Zheng 2018, (4.15) to (4.17)): that coupon
bond is replaced by the zero-coupon bond of the same value and the same volatility today. It is fast,
but can be far too low when a slow factor starts near zero, since today's volatility then hides it.
The pricer `boundary` has no such weakness, at about ten times the cost.

Hull-White and G2++ have exact prices, whichever pricer is named.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, Self, TypeAlias, cast, final, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import require_choice
from jaxesg.models.cir import CIR
from jaxesg.models.economy import Economy
from jaxesg.models.formulas.exercise_boundary import coupon_bond_call
from jaxesg.models.formulas.gaussian_swaptions import gaussian_leg_call
from jaxesg.models.formulas.short_rule import ShortRule
from jaxesg.models.gaussian_rates import AbstractGaussianRates
from jaxesg.numerics.checks import Floats, Numbers, concrete, parameter
from jaxesg.pricing.bond_options import bond_option_price
from jaxesg.pricing.instrument import (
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

_QUICK_GAUSS_ORDER = 2
# For a strike so negative that the fixed leg is worthless.
_LEAST_LEG = 1e-12


@final
class Swaptions(AbstractInstruments):
    """Swaptions of unit notional with an annual fixed leg. Without `strike` they are at the money."""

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
        """The same swaptions with another pricer."""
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

    def _fixed_leg(self, economy: Economy) -> Array:
        coupons, principal = self._schedule()
        return self.underlyings(economy).strike[:, None] * coupons + principal

    def _legs(self, economy: Economy) -> tuple[Array, Array, Array]:
        """Today's values of the fixed leg's payments, of its strike, and of a payer less a receiver."""
        discounts = self._discounts(economy)
        values, strike = self._fixed_leg(economy) * discounts[:, 1:], discounts[:, 0]
        return values, strike, self.call * (strike - values.sum(axis=1))

    def model_prices(self, economy: Economy) -> Array:
        rates, terms = economy.rates, jnp.asarray(self.terms)

        def receiver(expiry: Array, values: Array, strike: Array) -> Array:
            if isinstance(rates, AbstractGaussianRates):
                return gaussian_leg_call(rates, expiry, terms, values, strike)
            if self.pricer == "boundary" or not isinstance(rates, CIR):
                return coupon_bond_call(rates, expiry, terms, values, strike)
            leg = jnp.maximum(values.sum(), _LEAST_LEG)
            term = rates.stochastic_duration(expiry, terms, values / leg)
            return bond_option_price(rates, expiry, term, leg, strike, jnp.asarray(True))

        values, strike, parity = self._legs(economy)
        return jnp.maximum(jax.vmap(receiver)(jnp.asarray(self.expiry), values, strike) + parity, 0.0)

    def quick_pricer(self, economy: Economy, quoted: Array) -> TrialPricer:
        expiry, terms = jnp.asarray(self.expiry), jnp.asarray(self.terms)
        values, strike, parity = self._legs(economy)
        if isinstance(economy.rates, AbstractGaussianRates):
            leg_call = partial(gaussian_leg_call, order=_QUICK_GAUSS_ORDER)
            receivers: Callable[..., Array] = jax.vmap(leg_call, (None, 0, None, 0, 0))
            return lambda trial: receivers(trial.rates, expiry, terms, values, strike) + parity
        if self.pricer == "boundary" or not isinstance(economy.rates, CIR):
            return self.model_prices
        legs = jnp.maximum(values.sum(axis=1), _LEAST_LEG)
        rule = ShortRule(legs, strike, jnp.asarray(True), quoted - parity, np.arange(len(self)))

        def by_duration(trial: Economy) -> Array:
            rates = cast(CIR, trial.rates)
            term = jax.vmap(rates.stochastic_duration, (0, None, 0))(
                expiry, terms, values / legs[:, None]
            )
            return rule.prices(rates.log_bond_moment, expiry, term) + parity

        return by_duration

    def exercise_values(self, economy: Economy, scenarios: ScenarioSet) -> Array:
        dates, terms = scenarios.date_positions(self.expiry), scenarios.term_positions(self.terms)
        bonds = scenarios.bonds[:, dates[:, None], terms[None, :]]
        return 1 - jnp.sum(bonds * self._fixed_leg(economy)[None], axis=-1)


def approximation_warnings(economy: Economy, swaptions: Swaptions) -> tuple[str, ...]:
    """A warning, if stochastic duration misprices any of these swaptions by more than 1%."""
    if not isinstance(economy.rates, CIR):
        return ()
    used, accurate = (
        np.asarray(price(economy, s)) for s in (swaptions, swaptions.priced_by("boundary"))
    )
    errors = (used - accurate) / np.maximum(accurate, 1e-6)
    worst = int(np.abs(errors).argmax())
    if abs(errors[worst]) <= 0.01:
        return ()
    return (
        f"stochastic duration misprices the {swaptions.labels[worst]} swaption by "
        f'{errors[worst]:+.1%} at these parameters: set pricer = "boundary"',
    )

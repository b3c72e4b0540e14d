"""European options on an index, with stochastic rates (Zheng 2018, section 4.2.1).

Correlation with the rates leaves a closed form only where both are Gaussian. Otherwise its effect on
the logarithm of each moment can be approximated to first order, as an integral over time of the
covariance of the index's part of that moment with the bank account's. Grzelak and Oosterlee (2011) put
the mean volatility into that covariance. Here it is weighted as the moment is, to follow the smile.
"""

import warnings
from functools import partial
from typing import Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import InputError, JaxesgWarning, require_choice
from jaxesg.models.economy import Economy
from jaxesg.models.formulas.fourier import ShortRule, expand, option_price
from jaxesg.numerics.checks import Numbers, concrete, parameter
from jaxesg.numerics.quadrature import FourierExpansion
from jaxesg.pricing.instrument import (
    BY_SIMULATION,
    AbstractInstruments,
    TrialPricer,
    Underlyings,
    array_column,
    batch_size,
    static_column,
)
from jaxesg.simulation.scenarios import ScenarioSet

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
# The approximation is tested up to a correlation of 0.5 over 15 years.
_MOST_CORRELATION_YEARS = 7.5


@final
class IndexOptions(AbstractInstruments):
    """European calls and puts on one index.

    Each of `expiry`, `strike` and `call` is one value for all, or one for each option.

    Args:
        index: the name of the index in the economy.
        expiry: in years, in (0, 100].
        strike: in the unit of the index's `spot`, above 0.
        call: true for a call, false for a put.
        approximate: whether to approximate the effect of a correlation with the rates that leaves no
            exact formula. Without it, such options are priced only by simulation.

    Examples:
        >>> IndexOptions("equity", expiry=1, strike=[90, 110], call=[False, True])
    """

    index: str = eqx.field(static=True)
    expiry: tuple[float, ...] = eqx.field(static=True)
    strike: Array
    call: Array
    approximate: bool = eqx.field(static=True)

    def __init__(
        self, index: str, *, expiry: Numbers, strike: Numbers, call: Numbers, approximate: bool = False
    ) -> None:
        years = concrete("expiry", expiry, above=0.0, high=100.0)
        strikes = parameter("strike", strike, shape=None, above=0.0)
        calls = np.asarray(call, dtype=bool)
        size = batch_size(expiry=years, strike=strikes, call=calls)
        self.index, self.approximate = index, approximate
        self.expiry = static_column(years, size)
        self.strike = array_column(strikes, size)
        self.call = array_column(calls, size)

    def select(self, chosen: NDArray[np.bool_]) -> Self:
        expiry, strike, call = (np.asarray(c)[chosen] for c in (self.expiry, self.strike, self.call))
        return IndexOptions(
            self.index, expiry=expiry, strike=strike, call=call, approximate=self.approximate
        )

    @property
    def model_name(self) -> str:
        return self.index

    @property
    def labels(self) -> list[str]:
        rows = zip(self.call.tolist(), self.strike.tolist(), self.expiry, strict=True)
        return [f"{'call' if call else 'put'} {strike:g} {years:g}y" for call, strike, years in rows]

    @property
    def terms(self) -> tuple[float, ...]:
        return ()

    def underlyings(self, economy: Economy) -> Underlyings:
        require_choice("index", self.index, economy.indices)
        years = jnp.asarray(self.expiry)
        discount = economy.rates.curve.discount(years)
        forward = economy.indices[self.index].prepaid_forward(years) / discount
        return Underlyings(discount, forward, self.strike)

    def has_formula(self, economy: Economy) -> bool:
        require_choice("index", self.index, economy.indices)
        rates, index = economy.rates.formulas(), economy.indices[self.index].formulas()
        exact = not economy.moves_with_rates(self.index) or economy.is_lognormal(self.index)
        near = self.approximate and rates.cash_exposures and index.exposures
        return bool(rates.log_cash_moment and index.log_moment and (exact or near))

    def check_approximation(self, economy: Economy) -> None:
        """Warn if the correlation is too strong, for these expiries, for the approximate formula.

        Args:
            economy: one in which the index is correlated with the rates.
        """
        between = economy.driver_slice("rates"), economy.driver_slice(self.index)
        strength = np.linalg.norm(np.asarray(economy.driver_correlation())[between], 2)
        if strength * max(self.expiry) > _MOST_CORRELATION_YEARS + 1e-9:
            warnings.warn(
                f"options on '{self.index}' are priced to first order in its correlation of "
                f"{strength:.2f} with the rates, which may be several per cent out at "
                f"{max(self.expiry):.3g} years: fit them by simulation, or leave out the longest",
                JaxesgWarning,
                stacklevel=2,
            )

    def _log_moment(self, economy: Economy, power: Array, years: Array) -> Array:
        """ln E[(the index / its forward)^power] after `years`, under that date's forward measure."""
        index = economy.indices[self.index]
        if (of_index := index.formulas().log_moment) is None:
            raise index.lacks(f"formula for options on '{self.index}': {BY_SIMULATION}")
        if (of_cash := economy.rates.formulas().log_cash_moment) is None:
            raise economy.rates.lacks(f"formula for options on an index: {BY_SIMULATION}")
        if not self.has_formula(economy):
            raise InputError(
                f"options on '{self.index}' have no formula while it is correlated with these rates: "
                "price them by simulation" + ", or set approximate" * (not self.approximate)
            )
        apart = of_cash(power, years) + of_index(power, years)
        if not economy.moves_with_rates(self.index):
            return apart
        if economy.is_lognormal(self.index):
            return apart + power * (power - 1) * economy.covariance_with_cash(self.index, years)
        effect = self._effect_of_correlation(economy, power, years)
        # In place of exp(effect), which a negative correlation would make explode at high frequencies.
        return apart + jnp.log(1 + effect + effect**2 / 2)

    def _effect_of_correlation(self, economy: Economy, power: Array, years: Array) -> Array:
        """What correlation with the rates adds to `_log_moment`, to first order."""
        of_cash = economy.rates.formulas().cash_exposures
        of_index = economy.indices[self.index].formulas().exposures
        assert of_cash is not None and of_index is not None
        between = economy.driver_slice("rates"), economy.driver_slice(self.index)
        correlations = economy.driver_correlation()[between]

        def covariance(time: Array) -> Array:
            return of_cash(power, time, years) @ correlations @ of_index(power, time, years)

        return years / 2 * (_WEIGHTS @ jax.vmap(covariance)(years * (_NODES + 1) / 2))

    def model_prices(self, economy: Economy) -> Array:
        discount, forward, strike = self.underlyings(economy)

        def expand_at(years: Array) -> FourierExpansion:
            return expand(lambda power: self._log_moment(economy, power, years))

        dates, position = np.unique(self.expiry, return_inverse=True)
        expansions = jax.tree.map(lambda leaf: leaf[position], jax.vmap(expand_at)(jnp.asarray(dates)))
        return discount * jax.vmap(option_price)(expansions, forward, strike, self.call)

    def quick_pricer(self, economy: Economy, quoted: Array) -> TrialPricer:
        discount, forward, strike = self.underlyings(economy)
        dates, position = np.unique(self.expiry, return_inverse=True)
        # Short expiries are listed at strikes many standard deviations away.
        fine = min(self.expiry) < 1
        rule = ShortRule(discount * forward, discount * strike, self.call, quoted, position, fine)
        return lambda trial: rule.prices(partial(self._log_moment, trial), jnp.asarray(dates))

    def exercise_values(self, economy: Economy, scenarios: ScenarioSet) -> Array:
        require_choice("index", self.index, scenarios.prices)
        levels = scenarios.prices[self.index][:, scenarios.date_positions(self.expiry)]
        return levels - self.strike[None, :]

"""The sensitivities of own funds to the curve and to the models' parameters."""

import math
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.shifted import ShiftedCurve
from jaxesg.insurance.gradient import Gradient, own_funds_gradient
from jaxesg.insurance.liability import AbstractLiability
from jaxesg.models.economy import Economy
from jaxesg.models.five_factor import FiveFactor
from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings

_FIVE_FACTOR_DRIVERS = ("rates", "equity", "default", "convenience")


@dataclass(frozen=True)
class Sensitivities:
    """Derivatives of own funds, each per unit of its input with the other inputs held.

    Attributes:
        zero_rates: to the annually compounded zero rate of years 1, 2 and so on. It is empty for an
            economy whose curve follows from its parameters.
        parallel: to all those rates at once.
        parameters: to each of `economy.parameters()`.
        correlations: to the correlation of each pair of drivers.
        warnings: a change of scheme, where that of the settings cannot be differentiated.
        gradient: its `through` gives the derivatives to anything that the economy is built from.
    """

    own_funds: Estimate[float]
    zero_rates: Estimate[Floats]
    parallel: Estimate[float]
    parameters: dict[str, Estimate[Floats]]
    correlations: dict[tuple[str, str], Estimate[float]]
    paths: int
    warnings: tuple[str, ...]
    gradient: Gradient = field(repr=False)


class Shifts(NamedTuple):
    """Changes of each yearly zero rate, and of all of them at once."""

    yearly: Array | Floats
    parallel: Array | float

    @staticmethod
    def none(years: int) -> "Shifts":
        """No change, up to that year."""
        return Shifts(np.zeros(years), 0.0)

    def applied(self, economy: Economy, curve: AbstractCurve) -> Economy:
        """The economy on `curve`, shifted. Its models fit the new curve exactly."""
        shifted = ShiftedCurve(curve, jnp.asarray(self.yearly + self.parallel))
        moved: Economy = eqx.tree_at(lambda whole: whole.rates.curve, economy, shifted)
        return moved


def sensitivities(
    economy: AbstractEconomy,
    liability: AbstractLiability,
    settings: Settings,
    progress: Progress | None = None,
) -> Sensitivities:
    """Every first derivative of own funds, from one reverse pass over the paths that `value` takes."""
    gradient = own_funds_gradient(economy, liability, settings, progress)
    years = last_year_read(liability) if isinstance(economy, Economy) else 0
    pairs = _correlated_pairs(economy)
    inputs = _Inputs(Shifts.none(years), economy.parameters(), np.zeros(len(pairs)))
    value, se = gradient.through(_Moved(economy, tuple(pairs.values())), inputs)
    # Bonds that are never held are read, but do not matter.
    matter = len(np.trim_zeros(np.asarray(value.shifts.yearly), "b"))
    return Sensitivities(
        own_funds=gradient.own_funds,
        zero_rates=Estimate(
            np.asarray(value.shifts.yearly[:matter]), np.asarray(se.shifts.yearly[:matter])
        ),
        parallel=Estimate(float(value.shifts.parallel), float(se.shifts.parallel)),
        parameters={
            name: Estimate(np.asarray(value.parameters[name]), np.asarray(se.parameters[name]))
            for name in inputs.parameters
        },
        correlations={
            pair: Estimate(float(value.correlations[n]), float(se.correlations[n]))
            for n, pair in enumerate(pairs)
        },
        paths=gradient.paths,
        warnings=gradient.warnings,
        gradient=gradient,
    )


def last_year_read(liability: AbstractLiability) -> int:
    """The last year of today's curve that a projection can read, through a bond or the short rate."""
    return liability.years + math.ceil(max(liability.terms, default=1))


class _Inputs(NamedTuple):
    shifts: Shifts
    parameters: dict[str, Array]
    correlations: Floats


class _Moved(eqx.Module):
    economy: AbstractEconomy
    pairs: tuple[tuple[int, int], ...] = eqx.field(static=True)

    def __call__(self, inputs: _Inputs) -> AbstractEconomy:
        economy = self.economy.with_parameters(inputs.parameters)
        if self.pairs:
            matrix, places = _correlation_matrix(economy), tuple(np.array(self.pairs).T)
            upper = jnp.zeros_like(matrix).at[places].set(inputs.correlations)
            economy = eqx.tree_at(_correlation_matrix, economy, matrix + upper + upper.T)
        if isinstance(economy, Economy):
            return inputs.shifts.applied(economy, economy.rates.curve)
        return economy


def _correlation_matrix(economy: Any) -> Any:
    return economy.correlation if isinstance(economy, FiveFactor) else economy.correlation.matrix


def _correlated_pairs(economy: AbstractEconomy) -> dict[tuple[str, str], tuple[int, int]]:
    """The entries of the correlation matrix that repeat no model's own parameter."""
    drivers: tuple[str, ...] = ()
    if isinstance(economy, FiveFactor):
        drivers = _FIVE_FACTOR_DRIVERS
    elif isinstance(economy, Economy) and economy.correlation is not None:
        drivers = economy.correlation.drivers
    return {
        (one, other): (row, column)
        for (row, one), (column, other) in combinations(enumerate(drivers), 2)
        if one.partition(".")[0] != other.partition(".")[0]
    }

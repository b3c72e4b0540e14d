"""An economy as a differentiable function of its curve, its parameters and its correlations."""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.shifted import ShiftedCurve
from jaxesg.models.economy import Economy
from jaxesg.models.five_factor import FiveFactor
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.market import AbstractEconomy

_FIVE_FACTOR_DRIVERS = ("rates", "equity", "default", "convenience")


class EconomyInputs(NamedTuple):
    """What the curve is built from, the parameters, and changes of the zero rates and correlations."""

    curve: dict[str, Any]
    parameters: dict[str, Any]
    zero_rates: Floats
    correlations: Floats


class EconomyBuilder(eqx.Module):
    """Moves `economy` to other inputs. Without `build_curve`, its own curve is shifted."""

    economy: AbstractEconomy
    build_curve: Callable[[dict[str, Any]], AbstractCurve] | None = None

    def inputs(self, years: int, curve: dict[str, Any] | None = None) -> EconomyInputs:
        """Those that give the economy as it is, with the zero rates of that many years."""
        shifts = np.zeros(years if isinstance(self.economy, Economy) else 0)
        return EconomyInputs(curve or {}, self.parameters, shifts, np.zeros(len(self.pairs)))

    @property
    def parameters(self) -> dict[str, Any]:
        """The economy's parameters, less the terms at which its spreads or yields are given."""
        return {
            name: own for name, own in self.economy.parameters().items() if not name.endswith("terms")
        }

    @property
    def pairs(self) -> dict[tuple[str, str], tuple[int, int]]:
        """The entries of the correlation matrix that are free: no model's own, and not held at 0."""
        drivers: tuple[str, ...] = ()
        with_credit = isinstance(self.economy, Economy) and self.economy.credit is not None
        if isinstance(self.economy, FiveFactor):
            drivers = _FIVE_FACTOR_DRIVERS
        elif isinstance(self.economy, Economy) and self.economy.correlation is not None:
            drivers = self.economy.correlation.drivers
        return {
            (one, other): (row, column)
            for (row, one), (column, other) in combinations(enumerate(drivers), 2)
            if len(owners := {one.partition(".")[0], other.partition(".")[0]}) == 2
            and not (with_credit and owners == {"rates", "credit"})
        }

    def __call__(self, inputs: EconomyInputs) -> Any:
        economy = self.economy.with_parameters(inputs.parameters)
        if places := list(self.pairs.values()):
            matrix = _correlation_matrix(economy)
            upper = jnp.zeros_like(matrix).at[tuple(np.array(places).T)].set(inputs.correlations)
            economy = eqx.tree_at(_correlation_matrix, economy, matrix + upper + upper.T)
        if not isinstance(economy, Economy):
            return economy
        curve = economy.rates.curve if self.build_curve is None else self.build_curve(inputs.curve)
        shifted = ShiftedCurve(curve, jnp.asarray(inputs.zero_rates))
        return eqx.tree_at(lambda whole: whole.rates.curve, economy, shifted)


def _correlation_matrix(economy: Any) -> Any:
    return economy.correlation if isinstance(economy, FiveFactor) else economy.correlation.matrix

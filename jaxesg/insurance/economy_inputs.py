"""An economy as a differentiable function of its curve, its parameters and its correlations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.shifted import ShiftedCurve
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.market import AbstractEconomy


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
        shifts = np.zeros(0 if self.economy.given_curve is None else years)
        correlations = np.zeros(len(self.economy.free_correlations()))
        return EconomyInputs(curve or {}, self.parameters, shifts, correlations)

    @property
    def parameters(self) -> dict[str, Any]:
        """The economy's parameters, less the terms at which its spreads or yields are given."""
        return {
            name: own for name, own in self.economy.parameters().items() if not name.endswith("terms")
        }

    def __call__(self, inputs: EconomyInputs) -> Any:
        economy = self.economy.with_parameters(inputs.parameters)
        economy = economy.with_correlation_changes(jnp.asarray(inputs.correlations))
        if economy.given_curve is None:
            return economy
        curve = economy.given_curve if self.build_curve is None else self.build_curve(inputs.curve)
        return economy.with_curve(ShiftedCurve(curve, jnp.asarray(inputs.zero_rates)))

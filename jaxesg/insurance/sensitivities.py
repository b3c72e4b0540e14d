"""The sensitivities of own funds to the curve and to the models' parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.shocked import ShiftedCurve
from jaxesg.insurance.gradient import Gradient, own_funds_gradient
from jaxesg.insurance.liability import AbstractLiability
from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings

_MISSES_DEFAULTS = (
    "the derivatives miss any change in the number of defaults, since each is a jump: "
    "leave out credit.issuers, or take differences"
)


class EconomyInputs(NamedTuple):
    """What the curve is built from, the parameters, and changes of the zero rates and correlations."""

    curve: dict[str, Any]
    parameters: dict[str, Any]
    zero_rates: Floats
    correlations: Floats


class EconomyBuilder(eqx.Module):
    """`economy` as a differentiable function of its inputs. Without `build_curve`, its curve stays."""

    economy: AbstractEconomy
    build_curve: Callable[[dict[str, Any]], AbstractCurve] | None = None

    def inputs(self, years: int, curve: dict[str, Any] | None = None) -> EconomyInputs:
        """The inputs that give the economy unchanged, with the zero rates of that many years."""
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


@dataclass(frozen=True)
class Sensitivities:
    """Derivatives of own funds, each per unit of its input with the other inputs held.

    Attributes:
        zero_rates: to the annually compounded zero rate of years 1, 2 and so on. It is empty for an
            economy whose curve follows from its parameters.
        parallel: to all those rates at once.
        parameters: to each of `economy.parameters()` but the terms of a term structure.
        correlations: to the correlation of each pair of drivers.
        warnings: a change of scheme, or jumps that the derivatives miss.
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


def sensitivities(
    economy: AbstractEconomy,
    liability: AbstractLiability,
    settings: Settings,
    progress: Progress | None = None,
) -> Sensitivities:
    """Every first derivative of own funds, from one reverse pass over the paths that `value` takes.

    Args:
        economy: the model of the market.
        liability: the book of business with its assets, such as an `Insurer`.
        settings: the paths, seed, scheme and sampler, as for `value`.
        progress: called after each chunk with the work done so far and the total.

    Returns:
        The derivatives to the `zero_rates`, `parameters` and `correlations`, with standard errors. Each
        is per unit of its input: multiply that to a rate by 0.0001 for a basis point.

    Examples:
        >>> sensitivities(economy, insurer, Settings()).parameters["equity.spot"]
    """
    gradient = own_funds_gradient(economy, liability, settings, progress)
    build = EconomyBuilder(economy)
    return summarise(gradient, build, gradient.by_group(build, build.inputs(last_year_read(liability))))


def summarise(gradient: Gradient, build: EconomyBuilder, by_group: EconomyInputs) -> Sensitivities:
    """The estimates from each group's derivatives."""
    value, se = gradient.mean(by_group)
    # The last years' rates may price only bonds that are never held.
    years = len(np.trim_zeros(value.zero_rates, "b"))
    missed = value.parameters.keys() & build.economy.jump_parameters()
    jumps = any(value.parameters[name].any() for name in missed)
    return Sensitivities(
        own_funds=gradient.own_funds,
        zero_rates=Estimate(value.zero_rates[:years], se.zero_rates[:years]),
        parallel=Estimate(*map(float, gradient.mean(by_group.zero_rates.sum(axis=1)))),
        parameters={
            name: Estimate(np.asarray(value.parameters[name]), np.asarray(se.parameters[name]))
            for name in build.parameters
        },
        correlations={
            pair: Estimate(float(value.correlations[n]), float(se.correlations[n]))
            for n, pair in enumerate(build.economy.free_correlations())
        },
        paths=gradient.paths,
        warnings=gradient.warnings + ((_MISSES_DEFAULTS,) if jumps else ()),
        gradient=gradient,
    )


def last_year_read(liability: AbstractLiability) -> int:
    """The last year of today's curve that a projection can read, through a bond or the short rate."""
    return liability.years + math.ceil(max(liability.terms, default=1))

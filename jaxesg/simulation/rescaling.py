"""Rescaling to exact martingales, for every asset or for the deflator alone.

Each series is multiplied by one number a date, so that the mean over the paths of every deflated asset
is its price today. That hides the sampling error and couples the paths, so the raw errors are kept.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import jax
import numpy as np

from jaxesg.errors import InputError
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.market import AbstractEconomy, forward_markets
from jaxesg.simulation.scenarios import ScenarioSet, certainty_equivalent, named_series

# The `factors` that are amounts of money, and those that are prices for each unit of another series.
_AMOUNT = re.compile(r"inflation_index|credit_.+_(survival|retained|tr)")
_PER_UNIT = {r"real_zcb_[\d.e-]+": "inflation_index", r"(credit_.+)_zcb_[\d.e-]+": r"\1_retained"}


@dataclass(frozen=True)
class Rescaling:
    """What makes a set's martingales exact. Each array is by date, under the name of its column.

    Attributes:
        scales: what each series is multiplied by.
        raw_errors: before that, the mean deflated value of its asset over the price today, less 1.
    """

    scales: dict[str, Floats]
    raw_errors: dict[str, Floats]

    @staticmethod
    def of(economy: AbstractEconomy, chunks: Iterable[ScenarioSet]) -> "Rescaling":
        """The rescaling of a whole set, of which no more than a chunk is held at a time.

        Args:
            economy: the model that made the set, which gives today's prices.
            chunks: the parts of the set, which together hold each path once.
        """
        totals: dict[str, Floats] = {}
        paths = 0
        for chunk in chunks:
            series, paths = _assets(chunk), paths + chunk.paths
            for name in series:
                totals[name] = totals.get(name, 0.0) + _deflated(series, name, chunk).sum(axis=0)
        forward = certainty_equivalent(economy, chunk.settings)
        exact = _assets(forward)
        scales: dict[str, Floats] = {}
        errors: dict[str, Floats] = {}
        # An asset's other series are rescaled first, and its own makes up the rest.
        for name in sorted(totals, key=lambda name: len(_multipliers(name, forward))):
            with np.errstate(all="ignore"):
                ratio = totals[name] / paths / _deflated(exact, name, forward)[0]
                scale = 1 / ratio / np.prod([scales[m] for m in _multipliers(name, forward)], axis=0)
            if not (usable := np.isfinite(scale) & (scale > 0)).all():
                raise InputError(
                    f"{name} cannot be rescaled: its mean deflated value is not positive "
                    f"at year {chunk.settings.times[usable.argmin()]:g}"
                )
            scales[name], errors[name] = scale, ratio - 1
        return Rescaling(
            {name: scales[name] for name in totals}, {name: errors[name] for name in totals}
        )

    def apply(self, scenarios: ScenarioSet) -> ScenarioSet:
        """The set, or any chunk of it, rescaled.

        Args:
            scenarios: paths of the set from which this rescaling was found.
        """

        def scaled(series: Mapping[str, Floats], suffix: str = "") -> dict[str, Floats]:
            return {name: x * self.scales.get(name + suffix, 1.0) for name, x in series.items()}

        raw = jax.device_get(scenarios)
        by_term = np.array([self.scales[f"zcb_{term:g}"] for term in raw.settings.terms]).T
        return replace(
            raw,
            **scaled({"deflator": raw.deflator, "cash": raw.cash}),
            bonds=raw.bonds * by_term.reshape(raw.bonds.shape[1:]),
            prices=scaled(raw.prices),
            total_returns=scaled(raw.total_returns, "_tr"),
            factors=scaled({name: raw.factors[name] for name in scenarios.factors}),  # JAX sorted them
        )


def rescale(economy: AbstractEconomy, scenarios: ScenarioSet) -> tuple[ScenarioSet, Rescaling]:
    """Rescale each series so that every deflated asset's mean is its price today, exactly.

    Args:
        economy: the model that made the scenarios, which gives today's prices.
        scenarios: a whole set of that economy.

    Returns:
        The rescaled scenarios, and the `Rescaling`, which keeps the errors that it removed.
    """
    rescaling = Rescaling.of(economy, [scenarios])
    return rescaling.apply(scenarios), rescaling


def _assets(scenarios: ScenarioSet) -> dict[str, Floats]:
    """The series that stand for assets, by path and date."""
    others = {name for name in scenarios.factors if not (_AMOUNT.fullmatch(name) or _unit(name))}
    return {
        name: x for name, x in named_series(scenarios).items() if name not in {"short_rate", *others}
    }


def _unit(factor: str) -> str | None:
    matches = ((re.fullmatch(pattern, factor), unit) for pattern, unit in _PER_UNIT.items())
    return next((match.expand(unit) for match, unit in matches if match), None)


def _multipliers(name: str, scenarios: ScenarioSet) -> list[str]:
    """The other series in the deflated value of an asset."""
    if name == "deflator":
        return []
    unit = _unit(name) if name in scenarios.factors else None
    return ["deflator", unit] if unit else ["deflator"]


def _deflated(series: Mapping[str, Floats], name: str, scenarios: ScenarioSet) -> Floats:
    return np.prod([series[part] for part in (name, *_multipliers(name, scenarios))], axis=0)


def deflator_scale(economy: AbstractEconomy, chunks: Iterable[ScenarioSet]) -> Floats:
    """At each date, today's discount factor over the mean deflator of all the chunks."""
    total, paths = np.zeros(()), 0
    for chunk in chunks:
        total, paths = total + np.sum(np.asarray(chunk.deflator), axis=0), paths + chunk.paths
    forward = forward_markets(economy, np.array(chunk.settings.times), np.zeros(0))
    return np.asarray(forward.deflator) * paths / total


def rescaled(scenarios: ScenarioSet, scale: Floats) -> ScenarioSet:
    """The scenarios with their deflator times `scale`."""
    factors = scenarios.factors | {"deflator_unadjusted": scenarios.deflator}
    return replace(scenarios, deflator=scenarios.deflator * scale[None, :], factors=factors)


def adjust_deflator(economy: AbstractEconomy, scenarios: ScenarioSet) -> ScenarioSet:
    """Rescale the deflator so that its mean is today's curve exactly (Strati and Trussoni, 2021).

    Args:
        economy: the model that made the scenarios, which gives today's curve.
        scenarios: a whole set of that economy.

    Returns:
        The adjusted scenarios. The simulated deflator stays as `factors["deflator_unadjusted"]`.
    """
    return rescaled(scenarios, deflator_scale(economy, [scenarios]))

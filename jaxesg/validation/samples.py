"""What is tested on a scenario set: quantities on each path whose mean is known."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import jax
import numpy as np
from jax import Array

from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.instrument import AbstractInstruments, price
from jaxesg.pricing.swaptions import Swaptions
from jaxesg.simulation.market import AbstractEconomy, Market
from jaxesg.simulation.scenarios import ScenarioSet
from jaxesg.simulation.settings import Settings

CONSTANT_MATURITIES = (1.0, 5.0, 10.0)


class Series(NamedTuple):
    """One martingale, scaled so that its mean must be 1. `values` is indexed by path and date.

    A date at which today's price is unknown holds NaN, and is not tested.
    """

    family: str
    name: str
    values: Floats


def terms_for_tests(settings: Settings, instruments: Sequence[AbstractInstruments]) -> tuple[float, ...]:
    """The set's bond terms, and then those that the bond indices and the instruments need."""
    period = 1 / settings.outputs_per_year
    needed = [term - lag for term in CONSTANT_MATURITIES for lag in (0.0, period)]
    needed += [term for batch in instruments for term in batch.terms]
    terms = list(settings.terms)
    for term in needed:
        if term > 0 and not holds(terms, term):
            terms.append(term)
    return tuple(terms)


def some_of(labels: list[str], most: int = 8) -> str:
    """The first few of a list, in words."""
    rest = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(labels[:most]) + rest


def holds(known: Sequence[float], wanted: float) -> bool:
    """Whether a date or a term is among the known ones."""
    return any(abs(wanted - value) < 1e-9 for value in known)


def martingales(scenarios: ScenarioSet, forward: Market, terms: Sequence[float]) -> list[Series]:
    """The deflator, and the deflated bonds of `terms`, bond indices and indices."""
    deflator, bonds = np.asarray(scenarios.deflator), np.asarray(scenarios.bonds)
    relative = deflator / np.asarray(forward.deflator)
    series = [Series("deflator", "deflator", relative)]
    for term, column in zip(terms, scenarios.term_positions(terms), strict=True):
        values = relative * bonds[..., column] / np.asarray(forward.bonds)[:, column]
        series.append(Series("bonds", f"zcb_{term:g}", values))
    series += bond_indices(scenarios, deflator, [*terms, *CONSTANT_MATURITIES])
    for name, level in scenarios.prices.items():
        values = relative * np.asarray(level) / np.asarray(forward.prices[name])
        series.append(Series("indices", name, values))
        total = deflator * np.asarray(scenarios.total_returns[name])
        series.append(Series("indices", f"{name}_tr", total))
    return series


def inflation_and_credit_martingales(
    scenarios: ScenarioSet, forward: Market, terms: Sequence[float] | None = None
) -> list[Series]:
    """The families `inflation` and `credit`, with the bonds of `terms`, or else of all the set's terms.

    `forward` comes from `forward_markets`. A claim is left out if either lacks a series that it needs.
    """
    known = scenarios.factors.keys() & forward.factors.keys()
    labels = [f"zcb_{term:g}" for term in (scenarios.settings.terms if terms is None else terms)]
    # Each claim pays a product of series, and is named after the last.
    claims = [("inflation", ["inflation_index"])]
    claims += [("inflation", ["inflation_index", f"real_{bond}"]) for bond in labels]
    for pool in sorted(
        name[:-3] for name in known if name.startswith("credit_") and name.endswith("_tr")
    ):
        claims += [("credit", [f"{pool}_{series}"]) for series in ("survival", "retained", "tr")]
        claims += [("credit", [f"{pool}_retained", f"{pool}_{bond}"]) for bond in labels]

    def deflated(market: Market, names: list[str]) -> Floats:
        return np.asarray(np.prod([market.deflator, *(market.factors[name] for name in names)], axis=0))

    return [
        Series(family, names[-1], deflated(scenarios, names) / deflated(forward, names))
        for family, names in claims
        if known.issuperset(names)
    ]


def bond_indices(scenarios: ScenarioSet, deflator: Floats, terms: Sequence[float]) -> list[Series]:
    """Deflated holdings of a constant maturity, for those of `terms` that the set's bonds allow."""
    known, steps = scenarios.settings.terms, np.diff(scenarios.settings.times)
    bonds, series = np.asarray(scenarios.bonds), []
    for term in known:
        # Bought with `term` years left at one date, and sold at the next. The steps may be uneven.
        left = term - steps
        if holds(terms, term) and all(holds([0.0, *known], rest) for rest in np.unique(left)):
            sold, alive = np.ones_like(deflator[:, 1:]), np.flatnonzero(left > 1e-9)
            if len(alive):
                sold[:, alive] = bonds[:, alive + 1, scenarios.term_positions(left[alive])]
            index = np.ones_like(deflator)
            index[:, 1:] = np.cumprod(sold / bonds[:, :-1, scenarios.term_positions(term)], axis=1)
            series.append(Series("bond indices", f"constant maturity {term:g}y", deflator * index))
    return series


def is_martingale(series: Series) -> bool:
    """Whether it is one holding throughout. A bond series is a different bond at each date."""
    return series.family in ("bond indices", "indices") or series.name.endswith("_tr")


def mean_yearly_return(martingale: Floats, times: Sequence[float]) -> Floats:
    """One plus each path's mean return a year.

    A martingale's returns are uncorrelated, so this gets more precise with the horizon while the level
    gets less. A set shorter than a year gives its returns from date to date.
    """
    dates = [0]  # each a year or more after the last, since a stored set's may be uneven
    for n, time in enumerate(times):
        if time > times[dates[-1]] + 1 - 1e-9:
            dates.append(n)
    if len(dates) < 2:
        dates = list(range(len(times)))
    returns = period_returns(martingale[:, dates]) - 1
    return np.asarray(1 + returns.sum(axis=1) / times[dates[-1]])


def period_returns(martingale: Floats) -> Floats:
    """One plus each path's return up to each date from the one before. It is 1 today, or once ruined."""
    returns, before = np.ones_like(martingale), martingale[:, :-1]
    np.divide(martingale[:, 1:], before, out=returns[:, 1:], where=before > 0)
    return returns


def exercise_values(
    economy: AbstractEconomy, instruments: AbstractInstruments, scenarios: ScenarioSet
) -> Array:
    """The deflated value of exercising each instrument on each path."""
    layout = replace(scenarios, settings=scenarios.settings.layout)
    return _exercise_values(instruments, economy, layout)


@jax.jit
def _exercise_values(
    instruments: AbstractInstruments, economy: Economy, scenarios: ScenarioSet
) -> Array:
    return instruments.deflated_exercise_values(economy, scenarios)


def reference_prices(economy: AbstractEconomy, instruments: AbstractInstruments) -> Array:
    """Model prices by the most accurate pricer, so that only the scenarios are on trial."""
    if isinstance(instruments, Swaptions):
        instruments = instruments.priced_by("boundary")
    return price(cast(Economy, economy), instruments)


def family_of(instruments: AbstractInstruments) -> str:
    """The heading under which a batch of instruments is reported."""
    return "swaptions" if isinstance(instruments, Swaptions) else "options"


def labels_of(instruments: AbstractInstruments) -> list[str]:
    """Their names, which tell the options of one index from those of another."""
    prefix = f"{instruments.index} " if isinstance(instruments, IndexOptions) else ""
    return [prefix + label for label in instruments.labels]

"""The balance sheet on a stored scenario set, from any generator."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import cast

import numpy as np
from numpy.typing import NDArray

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import InputError, ParameterError
from jaxesg.insurance.detailed_valuation import (
    CertainPath,
    DetailedValuation,
    Summary,
    detailed_balance_sheet,
    summarise,
)
from jaxesg.insurance.liability import AbstractLiability
from jaxesg.insurance.stored_markets import StoredMarkets
from jaxesg.insurance.yearly_figures import stored_figures
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.chunks import Progress, draws_per_chunk
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.scenarios import ScenarioSet, named_series
from jaxesg.simulation.settings import Settings

# Every bond of every year is held for each of a chunk's paths.
_CHUNK_PATHS = 256
_CHECK_THE_SET = (
    "Test the set with 'jaxesg validate', and check its measure, its dividends and what is interpolated."
)

_stored_chunk = Kernel(stored_figures)


def value_stored(
    scenarios: ScenarioSet | Iterable[ScenarioSet],
    liability: AbstractLiability,
    curve: AbstractCurve | Mapping[float, float] | None = None,
    *,
    dividend_yields: Mapping[str, float] | None = None,
    extrapolate: bool = False,
    progress: Progress | None = None,
) -> DetailedValuation:
    """What `value_in_detail` gives, on a stored set in place of a model.

    Bonds are interpolated between the set's terms. The result's `notes` say what was derived from the
    set, and its `warnings` what was assumed. See docs/how-to/value-on-stored-scenarios.md.

    Args:
        scenarios: a set from any generator, as `read_scenarios` gives it, or its chunks in turn. It
            needs each whole year of the liability, and those dates are held in memory.
        liability: the book of business with its assets, such as an `Insurer`.
        curve: today's curve, or discount factors by maturity. It guides the interpolation, and gives
            the certainty-equivalent path. None takes the set's bonds at time 0, and then its means.
        dividend_yields: continuous rates a year, such as 0.02, for the indices of which the set has
            only the price or only the total return.
        extrapolate: whether to price bonds outside the range of the set's terms, with a warning.
        progress: called after each chunk with the work done so far and the total.

    Examples:
        >>> valuation = value_stored(read_scenarios("scenarios.csv"), insurer, curve)
        >>> valuation.own_funds, valuation.notes
    """
    chunks = iter([scenarios] if isinstance(scenarios, ScenarioSet) else scenarios)
    if (first := next(chunks, None)) is None:
        raise InputError("the set has no scenarios")
    series = _yearly_series(chain([first], chunks), first.settings, liability.years)
    draws, notes = _independent_draws(series, first.settings.paths_per_draw)
    if first.settings.measure == "real-world":
        notes.append(
            "The set is real-world: values rest on its deflator, and yearly means are forecasts."
        )
    yields = dividend_yields or {}
    indices = [
        *(first.prices | first.total_returns),
        *(name for name in yields if name in first.factors),
    ]
    terms = np.array(liability.terms, float)
    markets = StoredMarkets(series, dict.fromkeys(indices), terms, curve, yields, extrapolate)
    held, certain = _held_and_certain(liability, markets)

    def summaries() -> Iterator[Summary]:
        size = min(draws_per_chunk(_CHUNK_PATHS, draws.shape[1]), len(draws))
        for start in range(0, len(draws), size):
            rows = np.arange(start, start + size)
            wanted = rows < len(draws)
            paths = markets.on(draws[rows % len(draws)].ravel())
            chunk = _stored_chunk(held, paths, certain.figures, wanted)
            yield summarise(held, chunk, draws.shape[1], int(wanted.sum()))
            if progress is not None:
                progress(min(start + size, len(draws)), len(draws))

    found = detailed_balance_sheet(held, summaries(), certain, draws.shape[1], _CHECK_THE_SET)
    return replace(found, warnings=(*found.warnings, *markets.warnings), notes=(*notes, *markets.notes))


def _yearly_series(chunks: Iterable[ScenarioSet], settings: Settings, years: int) -> dict[str, Floats]:
    """Each series by path and whole year, with a deflator, and with cash if the set is risk-neutral."""
    if settings.times[-1] < years:
        raise InputError(
            f"the set ends at year {settings.times[-1]:g}, but the liability runs for {years} years"
        )
    parts = []
    for chunk in chunks:
        dates = chunk.date_positions(np.arange(years + 1))
        parts.append({name: np.asarray(x[:, dates], float) for name, x in named_series(chunk).items()})
    series = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
    for name, values in series.items():
        if not np.isfinite(values).all():
            raise InputError(f"{name} holds values that are not finite")
    if settings.measure == "risk-neutral":
        for name, inverse in (("deflator", "cash"), ("cash", "deflator")):
            if name not in series and inverse in series and series[inverse].min() > 0:
                series[name] = 1 / series[inverse]
    if "deflator" not in series:
        raise InputError("the set has no deflator, nor is it risk-neutral with a cash account above 0")
    return series


def _independent_draws(
    series: Mapping[str, Floats], paths_per_draw: int
) -> tuple[NDArray[np.intp], list[str]]:
    """A row of paths for each independent draw, and a note on any pairs that were not declared."""
    paths = len(series["deflator"])
    if paths < 2 * paths_per_draw:
        raise InputError(
            f"the set needs {2 * paths_per_draw} scenarios for a standard error, but has {paths}"
        )
    if paths_per_draw == 1:
        pairs = np.arange(paths // 2 * 2)
        layouts = {
            "Neighbouring scenarios": pairs.reshape(-1, 2),
            "The set's two halves": pairs.reshape(2, -1).T,
        }
        for words, draws in layouts.items():
            if any(_mirrored(values[draws, 1]) for values in series.values()):
                return draws, [f"{words} mirror each other, so standard errors count them in pairs."]
    return np.arange(paths - paths % paths_per_draw).reshape(-1, paths_per_draw), []


def _mirrored(pairs: Floats) -> bool:
    """Whether two columns are opposed beyond chance. Pairing independent paths would do no harm."""
    if pairs.std(axis=0).min() <= 1e-12 * np.abs(pairs).max():
        return False
    return bool(np.corrcoef(pairs[:, 0], pairs[:, 1])[0, 1] < -max(0.5, 4 / np.sqrt(len(pairs))))


def _held_and_certain(
    liability: AbstractLiability, markets: StoredMarkets
) -> tuple[AbstractLiability, CertainPath]:
    """The liability at the set's prices today, and its certainty-equivalent path."""
    try:
        held = liability.held_at(cast(AbstractEconomy, markets.today()))
        certain = CertainPath.along(held, markets.forward())
    except (KeyError, ParameterError) as error:
        for name, reason in markets.unusable.items():
            if re.search(rf"'(credit_)?{re.escape(name)}(_zcb|_retained)?'", str(error)):
                raise InputError(f"the set cannot price '{name}': {reason}") from None
        raise InputError(f"the set lacks a series that the liability reads: {error}") from None
    if not np.isfinite(certain.figures).all():
        raise InputError(
            "the liability is undefined on this set: does it read a short rate that is not there?"
        )
    return held, certain

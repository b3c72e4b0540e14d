"""The table of one model in `[history]`, and the series that it names."""

from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import Day, FileName, Heading, Several, TableSection, refusal
from jaxesg.app.runfile.signatures import with_keys
from jaxesg.calibration.history.clock import Dates, years
from jaxesg.calibration.history.indices import excess_returns
from jaxesg.calibration.history.rates import estimate_rates
from jaxesg.calibration.history.series import FEWEST_DATES, yield_table
from jaxesg.curves.bootstrap import zero_rates_from_par_yields
from jaxesg.errors import InputError, ParameterError
from jaxesg.io.cells import Unit
from jaxesg.io.history import read_history
from jaxesg.numerics.checks import Floats

Sampling = Literal["daily", "weekly", "monthly"]

_PERIODS = {"annual": 1, "par-annual": 1, "par-semiannual": 2}
# How far before its first date or after its last a history of rates still serves as the cash rate.
_STALE = np.timedelta64(31, "D")


class SeriesSection(TableSection):
    """What the histories of all models have in common."""

    start: Day | None = None
    end: Day | None = None
    sampling: Sampling = "weekly"

    @model_validator(mode="after")
    def _starts_before_it_ends(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise refusal(f"must be before the end, {self.end}", "start")
        return self


@with_keys(estimate_rates, only=["shift", "least_noise", "feller"])
class RatesHistory(SeriesSection):
    yields: FileName
    quoted_as: Literal["continuous", "annual", "par-annual", "par-semiannual"]
    unit: Unit | None = None
    maturities: Several | None = None
    sampling: Sampling = "monthly"
    premia_only: bool = False
    swaption_weight: float | None = None
    components: Literal["changes", "levels"] = "changes"
    largest_volatility: float = Field(default=0.03, gt=0)


class IndexHistory(SeriesSection):
    levels: FileName
    level_column: Heading
    dividend_yield: float
    cash_rate: float | None = None
    volatilities: FileName | None = None
    volatility_column: Heading | None = None
    volatility_unit: Unit | None = None
    premia_only: bool = False
    largest_volatility: float = Field(default=0.6, gt=0)

    @model_validator(mode="after")
    def _whole_volatility_index(self) -> Self:
        keys = ("volatilities", "volatility_column", "volatility_unit")
        for key in keys if self.given(*keys) else ():
            if getattr(self, key) is None:
                raise refusal(f"is missing: {', '.join(keys)} go together", key)
        return self


class Curves(NamedTuple):
    """Continuously compounded zero rates, and the shortest of them on every date of the file."""

    dates: Dates
    maturities: Floats
    yields: Floats
    cash_dates: Dates
    cash_rates: Floats


class IndexSeries(NamedTuple):
    """An index's log returns over cash between its dates and, for Heston's model, its variance."""

    dates: Dates
    returns: Floats
    variances: Floats | None


def read_curves(file: Document, section: RatesHistory) -> Curves:
    """The history of the curve."""
    path, layout = file.table("history.rates.yields", section)
    read = read_history(
        path,
        None,
        section.unit,
        layout,
        start=section.start,
        end=section.end,
        maturities=section.maturities,
        par=section.quoted_as.startswith("par"),
    )
    terms = np.asarray(read.maturities)
    wanted = np.isfinite(read.values).any(axis=0)
    if section.maturities is not None:
        matches = np.isclose(terms[:, None], np.array(section.maturities)[None, :], rtol=0.01)
        for absent in np.flatnonzero(~matches.any(axis=0)):
            known = ", ".join(f"{term:.3g}" for term in terms)
            problem = f"cannot include {section.maturities[absent]:g}: {path.name} has {known}"
            raise ParameterError("maturities", problem)
        wanted = matches.any(axis=1)
    rows = _sampled(read.dates, np.isfinite(read.values[:, wanted]).sum(axis=1) > 0, section)
    yields = _zero_rates(terms, read.values[rows], section.quoted_as)
    if section.maturities is None:
        wanted = np.isfinite(yields).sum(axis=0) >= FEWEST_DATES // 2

    quoted = np.isfinite(read.values).any(axis=1)
    shortest = read.values[quoted, np.isfinite(read.values[quoted]).argmax(axis=1)]
    cash = _continuous(shortest, section.quoted_as)
    yields, terms = yield_table(yields[:, wanted], years(read.dates[rows]), terms[wanted])
    return Curves(read.dates[rows], terms, yields, read.dates[quoted], cash)


def _zero_rates(terms: Floats, quotes: Floats, quoted_as: str) -> Floats:
    if quoted_as.startswith("par"):
        return zero_rates_from_par_yields(terms, quotes, frequency=_PERIODS[quoted_as])
    return _continuous(quotes, quoted_as)


def _continuous(rates: Floats, quoted_as: str) -> Floats:
    periods = _PERIODS.get(quoted_as)
    return periods * np.log1p(rates / periods) if periods else rates


def read_index(file: Document, name: str, section: IndexHistory, curves: Curves | None) -> IndexSeries:
    """The history of an index, on the dates on which its volatility index, if any, is known too."""
    dates, levels = _column(file, name, section, "levels", section.level_column)
    variances = None
    if section.volatility_column is not None:
        days, volatilities = _column(file, name, section, "volatilities", section.volatility_column)
        dates, own, other = np.intersect1d(dates, days, return_indices=True)
        levels, variances = levels[own], volatilities[other] ** 2
    rows = _sampled(dates, np.ones(len(dates), bool), section)
    cash = _cash_rates(dates[rows], section.cash_rate, curves)
    returns = excess_returns(
        years(dates[rows]), levels[rows], cash_rate=cash, dividend_yield=section.dividend_yield
    )
    return IndexSeries(dates[rows], returns, None if variances is None else variances[rows])


def _column(
    file: Document, name: str, section: IndexHistory, key: str, column: Heading
) -> tuple[Dates, Floats]:
    """The positive series in the file that `key` names, within the section's dates."""
    path, layout = file.table(f"history.{name}.{key}", section)
    unit = section.volatility_unit if key == "volatilities" else None
    read = read_history(path, [column], unit, layout, start=section.start, end=section.end)
    known = np.isfinite(read.values[:, 0]) & _within(read.dates, section)
    dates, values = read.dates[known], read.values[known, 0]
    if unit and len(values) and not 0.005 < (usual := np.median(values)) < 2:
        raise ParameterError("volatility_unit", f"cannot be '{unit}': {column} would be {usual:.3%}")
    return dates, values


def _cash_rates(dates: Dates, constant: float | None, curves: Curves | None) -> Floats:
    if constant is not None:
        return np.full(len(dates), constant)
    if curves is None:
        raise ParameterError("cash_rate", "is missing, and there is no [history.rates] to take it from")
    first, last = curves.cash_dates[[0, -1]]
    if dates[0] < first - _STALE or dates[-1] > last + _STALE:
        problem = f"is missing, and the yields cover only {first} to {last}: set it, or start and end"
        raise ParameterError("cash_rate", problem)
    return np.interp(dates.astype(float), curves.cash_dates.astype(float), curves.cash_rates)


def _within(dates: Dates, section: SeriesSection) -> NDArray[np.bool_]:
    start, end = np.datetime64(section.start or "0001"), np.datetime64(section.end or "9999")
    return (dates >= start) & (dates <= end)


def _sampled(dates: Dates, usable: NDArray[np.bool_], section: SeriesSection) -> NDArray[np.intp]:
    """The row of the last usable date in each day, week or month of the section's window."""
    rows = np.flatnonzero(usable & _within(dates, section))
    days = dates[rows].astype("datetime64[D]")
    # Day 0 was a Thursday, and weeks end on Sundays.
    weeks = (days.astype(int) + 3) // 7
    period = {"daily": days, "weekly": weeks, "monthly": days.astype("datetime64[M]")}[section.sampling]
    rows = rows[np.diff(period.astype(float), append=np.inf) > 0]
    if len(rows) < FEWEST_DATES:
        raise InputError(
            f"only {len(rows)} {section.sampling} dates are left, and {FEWEST_DATES} are needed: "
            "check start and end, or sample more often"
        )
    return rows

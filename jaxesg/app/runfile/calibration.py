"""The `[calibration]` section: quotes, model prices and fits."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import Day, FileName, TableSection, Whole
from jaxesg.app.runfile.signatures import default_of, with_keys
from jaxesg.calibration.fit import Fit, calibrate, checked_space, checked_starts
from jaxesg.calibration.left_out import reasons_to_leave_out
from jaxesg.calibration.option_chain import DroppedQuote, OptionChain, screen_options
from jaxesg.calibration.outliers import find_outliers, outlier_warnings
from jaxesg.calibration.plausibility import FitLimits
from jaxesg.errors import InputError, ParameterError
from jaxesg.io.cells import Unit
from jaxesg.io.market_data import (
    DroppedSwaption,
    Selection,
    SwaptionTable,
    read_swaptions,
)
from jaxesg.io.option_chains import read_option_chain
from jaxesg.models.economy import Economy
from jaxesg.models.formulas.volatility import VolType
from jaxesg.numerics.checks import Floats, concrete
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.instrument import AbstractInstruments, price
from jaxesg.pricing.monte_carlo import between_steps, fewest_outputs, monte_carlo_price
from jaxesg.pricing.quotes import Quotes
from jaxesg.pricing.swaptions import Pricer, Swaptions, approximation_warnings
from jaxesg.simulation.settings import Settings

Dropped: TypeAlias = tuple[DroppedQuote, ...] | tuple[DroppedSwaption, ...]


@with_keys(calibrate, FitLimits, without=["economy", "quotes", "tolerance", "limits"])
class FitSection(TableSection):
    weights: list[float] | None = None
    by_simulation: bool = False
    sensitivities: bool = False
    leave_out: list[str] = Field(default_factory=list)
    drop_outliers: bool = False
    quote_date: Day | None = None

    @property
    def day(self) -> date | None:
        """The day of the quotes, if it is stated."""
        return date.fromisoformat(self.quote_date) if self.quote_date else None


@with_keys(Selection)
class SwaptionFit(FitSection):
    swaptions: FileName
    objective: str = "vol"  # unlike in Python, since swaptions are quoted as volatilities
    vol_type: VolType  # unlike in Python, it has no default
    shift: float = Field(default=default_of(Quotes.from_volatilities, "shift"), ge=0, le=0.2)
    unit: Unit | None = None
    pricer: Pricer = default_of(Swaptions, "pricer")
    frequency: Whole = default_of(Swaptions, "frequency")


@with_keys(
    screen_options,
    without=["economy", "index", "call", "strike", "maturity", "price", "volatility", "unusable"],
)
class OptionFit(FitSection):
    options: FileName
    unit: Unit | None = None
    approximate: bool | None = None
    vol_type: Literal["black", "normal"] = default_of(screen_options, "vol_type")


class CalibrationSection(BaseModel):
    """`rates`, and a table under the name of each index to be fitted."""

    model_config = ConfigDict(strict=True, frozen=True, extra="allow")

    rates: SwaptionFit | None = None
    __pydantic_extra__: dict[str, OptionFit] = Field(init=False)


Fits: TypeAlias = Mapping[str, SwaptionFit | OptionFit]


def _swaptions(file: Document, section: SwaptionFit) -> SwaptionTable:
    path, layout = file.table("calibration.rates.swaptions", section)
    with file.blaming("calibration.rates"):
        table = read_swaptions(
            path, section.vol_type, section.build(Selection), section.unit, layout, section.day
        )
        swaptions = section.build(Swaptions, expiry=table.swaptions.expiry, tenor=table.swaptions.tenor)
    return table._replace(swaptions=swaptions)


def _option_rows(file: Document, name: str, section: OptionFit) -> dict[str, Any]:
    return read_option_chain(
        *file.table(f"calibration.{name}.options", section), section.unit, section.day
    )


def read_quote_tables(file: Document, sections: Fits) -> None:
    """Refuse a table of quotes that cannot be read. It needs no economy, and compiles nothing."""
    for name, section in sections.items():
        if isinstance(section, OptionFit):
            _option_rows(file, name, section)
        else:
            _swaptions(file, section)


def _chain(file: Document, economy: Economy, name: str, section: OptionFit) -> OptionChain:
    rows = _option_rows(file, name, section)
    with file.blaming(f"calibration.{name}"):
        return section.build(screen_options, economy=economy, index=name, **rows)


def repriced_instruments(
    file: Document, sections: Fits, economy: Economy, years: int
) -> list[AbstractInstruments]:
    """What validation reprices: each model's quoted instruments, or else a few at the money."""
    expiries = np.unique(np.minimum([1, 5, 10], years))
    batches: dict[str, list[AbstractInstruments]] = {
        "rates": [Swaptions(expiry=np.repeat(expiries, 2), tenor=[5, 10] * len(expiries))]
    }
    for name, index in economy.indices.items():
        batches[name] = [IndexOptions(name, expiry=expiries, strike=index.spot, call=False)]
    for name, section in sections.items():
        quoted: AbstractInstruments
        if isinstance(section, OptionFit):
            quoted = _chain(file, economy, name, section).quotes.instruments
        else:
            quoted = _swaptions(file, section).swaptions
        # Listed options expire on dates of their own, which would leave the model untested.
        testable = any(expiry.is_integer() and expiry <= years for expiry in quoted.expiry)
        batches[name] = [quoted] if testable else [quoted, *batches[name]]
    return [batch for own in batches.values() for batch in own]


@dataclass(frozen=True)
class QuotedModel:
    """One model's quotes. `rows` places each among the `size` that `weights` are given for."""

    section: SwaptionFit | OptionFit
    quotes: Quotes
    dropped: Dropped
    rows: NDArray[np.intp]
    size: int
    chain: OptionChain | None = None

    @staticmethod
    def read(
        file: Document, economy: Economy, name: str, section: SwaptionFit | OptionFit
    ) -> "QuotedModel":
        """Read and screen a table of quotes, and leave out those that the section asks to."""
        limit = section.build(FitLimits).outlier_limit if section.drop_outliers else None
        dropped: Dropped
        if isinstance(section, OptionFit):
            chain = _chain(file, economy, name, section)
            quotes, size = chain.quotes, len(chain.quotes.instruments) + len(chain.dropped)
            rows = np.delete(np.arange(size), [one.row for one in chain.dropped])
            reasons = reasons_to_leave_out(chain.economy, quotes, section.leave_out, limit)
            dropped = tuple(sorted([*chain.dropped, *_dropped_options(quotes, rows, reasons)]))
        else:
            table, chain = _swaptions(file, section), None
            swaptions, size, rows = (
                table.swaptions,
                len(table.swaptions),
                np.arange(len(table.swaptions)),
            )
            quotes = Quotes.from_volatilities(
                economy, swaptions, table.volatilities, section.vol_type, section.shift
            )
            reasons = reasons_to_leave_out(economy, quotes, section.leave_out, limit)
            cells = map(DroppedSwaption, table.lines, swaptions.expiry, swaptions.tenor, reasons)
            dropped = tuple(sorted([*table.dropped, *(cell for cell in cells if cell.reason)]))
        kept = np.array(reasons) == ""
        prices = np.asarray(quotes.prices)[kept]
        quotes = Quotes(quotes.instruments.select(kept), prices, quotes.vol_type, quotes.shift)
        return QuotedModel(section, quotes, dropped, rows[kept], size, chain)

    @property
    def weights(self) -> Floats | None:
        """Those of the quotes that are kept."""
        if (given := self.section.weights) is None:
            return None
        if len(given) != self.size:
            each = "row of the options" if self.chain else "quote that is selected"
            raise ParameterError("weights", f"must have {self.size} values, one for each {each}")
        return concrete("weights", given, low=0.0)[self.rows]

    def with_dividends(self, economy: Economy) -> Economy:
        """The economy with any dividends that the chain implies."""
        if self.chain is None:
            return economy
        name = self.quotes.instruments.model_name
        return replace(economy, indices=economy.indices | {name: self.chain.economy.indices[name]})

    def priced(self, economy: Economy, settings: Settings) -> Quotes:
        """The quotes, with an approximate formula if that is asked for or the steps miss an expiry."""
        options, section = self.quotes.instruments, self.section
        if not isinstance(section, OptionFit) or section.by_simulation or options.has_formula(economy):
            return self.quotes
        assert isinstance(options, IndexOptions)
        missed = bool(between_steps(options, settings.steps_per_year))
        options = replace(
            options, approximate=missed if section.approximate is None else section.approximate
        )
        if not options.has_formula(economy):
            return self.quotes
        options.check_approximation(economy)
        return Quotes(options, self.quotes.prices, self.quotes.vol_type, self.quotes.shift)

    def is_simulated(self, economy: Economy, settings: Settings) -> bool:
        """Whether the fit is by simulation."""
        formula = self.priced(economy, settings).instruments.has_formula(economy)
        return self.section.by_simulation or not formula

    def require_steps(self, economy: Economy, settings: Settings) -> None:
        """Refuse settings that the quotes cannot be simulated with, and say why they are simulated."""
        batch, section = self.quotes.instruments, self.section
        name = batch.model_name
        cause = "the model has no formula for these quotes"
        if name != "rates" and economy.moves_with_rates(name) and not batch.has_formula(economy):
            cause = f"the correlation of '{name}' with the rates leaves its options no exact formula"
        if section.by_simulation:
            cause = "by_simulation asks for it" + f" and {cause}" * (not batch.has_formula(economy))
        try:
            settings.require_standard_errors()
            fewest_outputs(batch, settings)
        except InputError as error:
            raise InputError(
                f"the quotes are simulated, since {cause}, but in [scenarios] {error}"
            ) from None

    def fit_keys(self) -> dict[str, Any]:
        """The arguments of a fit that are not simply the section's keys."""
        return {"weights": self.weights, "limits": self.section.build(FitLimits)}

    def fit(self, economy: Economy, settings: Settings) -> Fit:
        """The fit of this model, with the others as they are in `economy`."""
        economy = self.with_dividends(economy)
        given = self.fit_keys() | {"economy": economy, "quotes": self.priced(economy, settings)}
        if self.is_simulated(economy, settings):
            from jaxesg.calibration.simulated_fit import calibrate_by_simulation  # loads optax

            fit: Fit = self.section.build(calibrate_by_simulation, settings=settings, **given)
        else:
            fit = self.section.build(calibrate, **given)
        return replace(fit, warnings=fit.warnings + self.chain.warnings) if self.chain else fit


def _dropped_options(quotes: Quotes, rows: NDArray[np.intp], reasons: list[str]) -> list[DroppedQuote]:
    options = quotes.instruments
    assert isinstance(options, IndexOptions)
    kinds = np.where(np.asarray(options.call), "call", "put").tolist()
    columns = rows.tolist(), kinds, options.strike.tolist(), options.expiry, quotes.prices.tolist()
    return [one for one in map(DroppedQuote, *columns, reasons) if one.reason]


@dataclass(frozen=True)
class QuotedMarket:
    """The quotes of each model that is calibrated, the rates first."""

    file: Document
    models: dict[str, QuotedModel]

    @staticmethod
    def read(file: Document, economy: Economy, sections: Fits) -> "QuotedMarket":
        """Read and screen every table of quotes."""
        models = {}
        for name, section in sections.items():
            with file.blaming(f"calibration.{name}"):
                models[name] = QuotedModel.read(file, economy, name, section)
        return QuotedMarket(file, models)

    @property
    def quotes(self) -> dict[str, Quotes]:
        """The quotes that are kept."""
        return {name: model.quotes for name, model in self.models.items()}

    @property
    def dropped(self) -> dict[str, Dropped]:
        """The others, with the reasons."""
        return {name: model.dropped for name, model in self.models.items()}

    def check(self, economy: Economy, settings: Settings, skipped: Collection[str] = ()) -> None:
        """Refuse all that any fit would refuse at its start. It compiles nothing."""
        for name, model in self.models.items():
            if name in skipped:
                continue
            with self.file.blaming(f"calibration.{name}"):
                model.section.build(
                    checked_space, economy=economy, quotes=model.quotes, **model.fit_keys()
                )
                checked_starts(**model.section.model_dump(include={"starts", "stability"}))
                if model.is_simulated(economy, settings):
                    model.require_steps(economy, settings)

    def warnings(self, name: str, economy: Economy) -> tuple[str, ...]:
        """What is doubtful in one model's quotes and their formula, without any fit."""
        model = self.models[name]
        with self.file.blaming(f"calibration.{name}"):
            limit, used = model.section.build(FitLimits).outlier_limit, model.weights
        outliers = find_outliers(
            model.with_dividends(economy), model.quotes, limit, None if used is None else used > 0
        )
        found = outlier_warnings(model.quotes, outliers)
        if isinstance(swaptions := model.quotes.instruments, Swaptions):
            found += approximation_warnings(economy, swaptions)
        return found

    def prices(self, economy: Economy, name: str, settings: Settings) -> Floats:
        """The model prices of one model's instruments: by formula, or else by simulation."""
        instruments = self.models[name].priced(economy, settings).instruments
        with self.file.blaming(f"calibration.{name}"):
            if instruments.has_formula(economy):
                return np.asarray(price(economy, instruments))
            self.models[name].require_steps(economy, settings)
            return np.asarray(monte_carlo_price(economy, instruments, settings).value)

    def fit_all(
        self, economy: Economy, settings: Settings, skipped: Collection[str] = ()
    ) -> tuple[dict[str, Fit], dict[str, object]]:
        """Each fit on top of the earlier ones, and their changes to the run file by dotted key."""
        fits: dict[str, Fit] = {}
        changes: dict[str, object] = {}
        self.check(economy, settings, skipped)
        for name in (name for name in self.quotes if name not in skipped):
            with self.file.blaming(f"calibration.{name}"):
                fits[name] = self.models[name].fit(economy, settings)
            changes |= _changes(name, economy, fits[name].economy)
            economy = fits[name].economy
        return fits, changes


def _changes(name: str, before: Economy, after: Economy) -> dict[str, object]:
    prefix = name if name == "rates" else f"indices.{name}"
    old, new = (economy.models[name].parameters() for economy in (before, after))
    changes: dict[str, object] = {
        f"{prefix}.{key}": new.get(key)
        for key in new | old
        if not np.array_equal(new.get(key, ()), old.get(key, ()))
    }
    was, now = before.correlation, after.correlation
    if was is not None and now is not None and not np.array_equal(was.matrix, now.matrix):
        changes["correlation.matrix"] = now.matrix
    return changes

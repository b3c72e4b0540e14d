"""The `[calibration]` section: quotes, model prices and fits."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import Day, FileName, TableSection, Whole
from jaxesg.app.runfile.signatures import default_of, with_keys
from jaxesg.calibration.fit import Fit, calibrate
from jaxesg.calibration.option_chain import DroppedQuote, OptionChain, screen_options
from jaxesg.errors import ParameterError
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
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.instrument import AbstractInstruments, price
from jaxesg.pricing.monte_carlo import monte_carlo_price
from jaxesg.pricing.quotes import Quotes
from jaxesg.pricing.swaptions import Pricer, Swaptions
from jaxesg.simulation.settings import Settings

Dropped: TypeAlias = tuple[DroppedQuote, ...] | tuple[DroppedSwaption, ...]


@with_keys(calibrate, without=["economy", "quotes", "tolerance"])
class FitSection(TableSection):
    weights: list[float] | None = None
    by_simulation: bool = False
    sensitivities: bool = False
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


def _chain(file: Document, economy: Economy, name: str, section: OptionFit) -> OptionChain:
    rows = read_option_chain(
        *file.table(f"calibration.{name}.options", section), section.unit, section.day
    )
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
class QuotedMarket:
    """The quotes of each model that is calibrated, the rates first, and the indices' whole chains."""

    file: Document
    sections: Fits
    quotes: dict[str, Quotes]
    chains: dict[str, OptionChain]
    dropped: dict[str, Dropped]

    @staticmethod
    def read(file: Document, economy: Economy, sections: Fits) -> "QuotedMarket":
        """Read and screen every table of quotes."""
        quotes, chains = {}, {}
        dropped: dict[str, Dropped] = {}
        for name, section in sections.items():
            if isinstance(section, OptionFit):
                chains[name] = _chain(file, economy, name, section)
                quotes[name], dropped[name] = chains[name].quotes, chains[name].dropped
            else:
                swaptions, volatilities, dropped[name], _ = _swaptions(file, section)
                with file.blaming("calibration.rates"):
                    quotes[name] = Quotes.from_volatilities(
                        economy, swaptions, volatilities, section.vol_type, section.shift
                    )
        return QuotedMarket(file, sections, quotes, chains, dropped)

    def prices(self, economy: Economy, name: str, settings: Settings) -> Floats:
        """The model prices of one model's instruments: by formula, or else by simulation."""
        instruments = self.quotes[name].instruments
        with self.file.blaming(f"calibration.{name}"):
            if instruments.has_formula(economy):
                return np.asarray(price(economy, instruments))
            return np.asarray(monte_carlo_price(economy, instruments, settings).value)

    def fit_all(
        self, economy: Economy, settings: Settings, skipped: Collection[str] = ()
    ) -> tuple[dict[str, Fit], dict[str, object]]:
        """Each fit on top of the earlier ones, and their changes to the run file by dotted key."""
        fits: dict[str, Fit] = {}
        changes: dict[str, object] = {}
        for name in (name for name in self.quotes if name not in skipped):
            with self.file.blaming(f"calibration.{name}"):
                fits[name] = self._fit(economy, name, settings)
            changes |= _changes(name, economy, fits[name].economy)
            economy = fits[name].economy
        return fits, changes

    def _fit(self, economy: Economy, name: str, settings: Settings) -> Fit:
        section, quotes, chain = self.sections[name], self.quotes[name], self.chains.get(name)
        others: dict[str, object] = {"quotes": quotes}
        if chain is not None:
            indices = economy.indices | {name: chain.economy.indices[name]}
            economy = replace(economy, indices=indices)
            if section.weights is not None:
                others["weights"] = _of_kept_rows(section.weights, chain)
        if section.by_simulation or not quotes.instruments.has_formula(economy):
            from jaxesg.calibration.simulated_fit import calibrate_by_simulation  # loads optax

            fit: Fit = section.build(
                calibrate_by_simulation, economy=economy, settings=settings, **others
            )
        else:
            fit = section.build(calibrate, economy=economy, **others)
        return replace(fit, warnings=fit.warnings + chain.warnings) if chain else fit


def _of_kept_rows(weights: list[float], chain: OptionChain) -> Floats:
    rows = len(chain.quotes.instruments) + len(chain.dropped)
    if len(weights) != rows:
        raise ParameterError("weights", f"must have {rows} values, one for each row of the options")
    return np.delete(weights, [dropped.row for dropped in chain.dropped])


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

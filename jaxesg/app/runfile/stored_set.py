"""The keys that name a stored scenario set, which `[validation]` and `[valuation]` share."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.output import StyleSection
from jaxesg.app.runfile.section import FileName, Section, refusal
from jaxesg.errors import FileError
from jaxesg.io.cells import Unit
from jaxesg.io.scenario_files.read import read_chunks
from jaxesg.io.scenario_files.series_files import SeriesFile, read_starting_curve
from jaxesg.io.scenario_files.style import FileStyle
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.scenarios import ScenarioSet
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.stepper import Measure

_LARGEST_CURVE_RATE = 0.5


class SeriesFileSection(Section):
    file: FileName
    values: Literal["levels", "returns", "log-returns"]
    unit: Unit | None = None
    sheet: str | None = None


class StartingCurveSection(Section):
    file: FileName
    unit: Unit
    compounding: Literal["annual", "continuous"]
    sheet: str | None = None


class StoredSetSection(StyleSection):
    file: FileName | None = None
    sheet: str | None = None
    series: dict[str, SeriesFileSection] = {}
    starting_curve: StartingCurveSection | None = None
    against: Literal["run file", "scenario set"] | None = None
    measure: Measure | None = None
    pairs: bool | None = None

    @property
    def names_a_set(self) -> bool:
        """Whether stored scenarios take the place of the run's own."""
        return bool(self.file or self.series)

    @model_validator(mode="after")
    def _one_set(self) -> Self:
        if self.file and self.series:
            raise refusal("cannot go with file: a set is one table, or one file a series", "series")
        if self.series and self.sheet:
            raise refusal("belongs in the table of each series", "sheet")
        if self.starting_curve and self.against == "run file":
            raise refusal('has no use with against = "run file"', "starting_curve")
        return self


class ValuationSection(StoredSetSection):
    """`[valuation]`: a stored set on which `value` values the insurer."""

    dividend_yields: dict[str, float] = {}
    extrapolate: bool = False

    @model_validator(mode="after")
    def _names_a_set(self) -> Self:
        if self.given("digits"):
            raise refusal("is only for writing", "digits")
        if not self.names_a_set:
            raise refusal("must name a stored set, with file or series")
        return self


@dataclass(frozen=True)
class StoredSet:
    """The set that a section names. `key` is the section's name in the run file."""

    document: Document
    key: str
    section: StoredSetSection
    style: FileStyle

    @property
    def files(self) -> list[Path]:
        """Its table or its series, and then any starting curve."""
        found = [Path(one.file) for one in self._series.values()] or [self._source]
        if own := self.section.starting_curve:
            found.append(self.document.locate(f"{self.key}.starting_curve.file", own.file))
        return found

    @property
    def _source(self) -> Path:
        name = self.section.file
        return self.document.locate(f"{self.key}.file", name) if name else Path()

    @property
    def _series(self) -> dict[str, SeriesFile]:
        return {
            name: SeriesFile(
                self.document.locate(f"{self.key}.series.{name}.file", one.file),
                one.values,
                one.unit,
                one.sheet,
            )
            for name, one in self.section.series.items()
        }

    def chunks(self, progress: Progress | None = None) -> Iterator[ScenarioSet]:
        """Its scenarios, read a chunk at a time."""
        section, made, done = self.section, None, 0
        if section.pairs is not None or section.measure is not None:
            sampler = "antithetic" if section.pairs else "pseudo"
            made = Settings(sampler=sampler, measure=section.measure or "risk-neutral")  # type: ignore[arg-type]
        for chunk in read_chunks(
            self._source, self.style, series=self._series, sheet=section.sheet, settings=made
        ):
            yield chunk
            if progress is not None:
                progress(done := done + chunk.paths, chunk.settings.paths)

    def starting_curve(self) -> dict[float, float] | None:
        """The discount factors of its own curve by maturity, if it has one."""
        if (own := self.section.starting_curve) is None:
            return None
        maturities, rates = read_starting_curve(path := self.files[-1], own.unit, self.style, own.sheet)
        if np.abs(rates).max() > _LARGEST_CURVE_RATE:
            raise FileError(path, f"has a rate of {np.abs(rates).max():.0%}: is the unit right?")
        continuous = np.log1p(rates) if own.compounding == "annual" else rates
        return dict(zip(maturities.tolist(), np.exp(-continuous * maturities).tolist(), strict=True))

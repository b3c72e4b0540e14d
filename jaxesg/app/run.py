"""A run: the stages that a run file describes, from Python."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from jaxesg.app import build
from jaxesg.app.bundled import DEFAULT_EXAMPLE, example_file
from jaxesg.app.run_file import RunFile
from jaxesg.app.schema import ScenariosSection, ValidationSection
from jaxesg.calibration.fit import Fit, calibrate
from jaxesg.capital.nested import Capital, scr
from jaxesg.curves.base import AbstractCurve
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.valuation import Valuation, value
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.instrument import price
from jaxesg.pricing.quotes import Quotes
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.scenarios import ScenarioSet, simulate, simulate_chunks
from jaxesg.validation.validate import validate
from jaxesg.validation.verdict import Validation


@dataclass(frozen=True)
class Calibration:
    """The fit of each model, by name, and the run with the fitted parameters."""

    run: "Run"
    fits: dict[str, Fit]


class Run:
    """The stages of one run file. Each uses the parameters as the file gives them.

    `changes` override the file by dotted key, as in `{"capital.outer": 100_000}`; None removes a key.
    """

    def __init__(self, file: RunFile) -> None:
        self._file = file
        self.settings = build.settings(file)
        self._capital_method = build.capital_method(file)

    @staticmethod
    def from_file(path: str | PathLike[str], changes: Mapping[str, object] | None = None) -> "Run":
        """The run that a file describes."""
        return Run(RunFile.read(Path(path), changes or {}))

    @staticmethod
    def example(name: str = DEFAULT_EXAMPLE, changes: Mapping[str, object] | None = None) -> "Run":
        """A bundled example."""
        return Run.from_file(example_file(name), changes)

    def changed(self, changes: Mapping[str, object]) -> "Run":
        """A copy with some keys overridden."""
        return Run(self._file.changed(changes))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a run file that is ready to run, with copies of its inputs beside it."""
        self._file.write(Path(path))

    @cached_property
    def curve(self) -> AbstractCurve:
        """Today's curve."""
        return build.curve(self._file)

    @cached_property
    def economy(self) -> Economy:
        """The models."""
        return build.economy(self._file, self.curve)

    @cached_property
    def quotes(self) -> dict[str, Quotes]:
        """The market quotes of each model that is calibrated."""
        if not (quotes := build.quotes(self._file, self.economy)):
            raise self._file.error("[calibration]", "is missing, so there are no quotes")
        return quotes

    @cached_property
    def insurer(self) -> Insurer:
        """The insurer."""
        return build.insurer(self._file, self.economy.index_names)

    def price(self) -> dict[str, Floats]:
        """The model prices of `quotes`."""
        economy, quotes = self.economy, self.quotes
        return {name: np.asarray(price(economy, q.instruments)) for name, q in quotes.items()}

    def calibrate(self) -> Calibration:
        """Fit the rates, and then each index on top of them."""
        economy, fits, changes = self.economy, {}, {}
        for name, quotes in self.quotes.items():
            section = self._file.spec.fits[name]
            options = section.given("objective", "stability", "feller", "starts")
            with self._file.blaming(f"calibration.{name}"):
                fits[name] = fit = calibrate(economy, quotes, **options)
            prefix = name if name == "rates" else f"indices.{name}"
            for key, before in economy.models[name].parameters().items():
                if not np.array_equal(before, fit.parameters[key]):
                    changes[f"{prefix}.{key}"] = fit.parameters[key]
            economy = fit.economy
        return Calibration(self.changed(changes), fits)

    def simulate(self, progress: Progress | None = None) -> ScenarioSet:
        """The scenarios, in memory."""
        with self._file.blaming("scenarios"):
            return simulate(self.economy, self.settings, progress)

    def write_scenarios(self, path: str | PathLike[str], progress: Progress | None = None) -> int:
        """Stream the scenarios to a Parquet file, and return their number."""
        from jaxesg.io.parquet import write_parquet  # only this stage needs pyarrow

        resolved = self._file.spec.model_dump(exclude_none=True)
        resolved["scenarios"] = {
            key: setting
            for key in ScenariosSection.model_fields
            if (setting := getattr(self.settings, key)) is not None
        }
        with self._file.blaming("scenarios"):
            chunks = simulate_chunks(self.economy, self.settings, progress)
            return write_parquet(Path(path), chunks, resolved)

    def validate(self, progress: Progress | None = None) -> Validation:
        """Martingale and repricing tests of the scenarios."""
        economy, settings = self.economy, self.settings
        instruments = build.repriced(self._file, economy, settings.years)
        level = (self._file.spec.validation or ValidationSection()).significance
        with self._file.blaming("scenarios"):
            return validate(economy, settings, instruments, significance=level, progress=progress)

    def value(self, progress: Progress | None = None) -> Valuation:
        """The insurer's market-consistent balance sheet."""
        if "_valuation" not in vars(self):
            with self._file.blaming("scenarios"):
                self._valuation = value(self.economy, self.insurer, self.settings, progress)
        return self._valuation

    def scr(self, progress: Progress | None = None) -> Capital:
        """The insurer's one-year capital requirement."""
        today, method = self.value(), self._capital_method
        with self._file.blaming("capital"):
            return scr(self.economy, self.insurer, self.settings, method, progress, today=today)

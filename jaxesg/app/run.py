"""A run: the stages that a run file describes, from Python."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, cast

from jaxesg.app import build, build_economy
from jaxesg.app.bundled import DEFAULT_EXAMPLE, example_file
from jaxesg.app.calibrating import Dropped, QuotedMarket, repriced
from jaxesg.app.history_inputs import Histories
from jaxesg.app.run_file import RunFile
from jaxesg.app.schema import ScenariosSection, ValidationSection
from jaxesg.calibration.fit import Fit
from jaxesg.capital.method import AbstractMethod
from jaxesg.capital.requirement import Capital, scr
from jaxesg.curves.base import AbstractCurve
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.valuation import Valuation, value
from jaxesg.models.dsa import DSA
from jaxesg.models.economy import Economy
from jaxesg.models.five_factor import FiveFactor
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.quotes import Quotes
from jaxesg.simulation.adjustment import adjust_deflator, deflator_scale, rescaled
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.scenarios import ScenarioSet, simulate, simulate_chunks
from jaxesg.validation.validate import validate
from jaxesg.validation.verdict import Validation


@dataclass(frozen=True)
class Calibration:
    """The fit of each model, by name, and the run with the fitted parameters."""

    run: "Run"
    fits: dict[str, Fit]


@dataclass(frozen=True)
class Estimation:
    """The run with the estimated parameters, and the object that `jaxesg estimate --json` prints."""

    run: "Run"
    report: dict[str, Any]


class Run:
    """The stages of one run file. Each uses the parameters as the file gives them.

    `changes` override the file by dotted key, as in `{"capital.outer": 100_000}`; None removes a key.
    """

    def __init__(self, file: RunFile) -> None:
        self._file = file
        self.settings = build.settings(file)
        self._scenarios = file.spec.scenarios or ScenariosSection()
        self.capital_method = build.capital_method(file)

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
        spec = self._file.spec
        if spec.curve is not None:
            return build_economy.curve(self._file, spec.curve)
        if spec.economy is None:
            raise self._file.error("[curve]", "is missing")
        return cast(DSA | FiveFactor, self.economy).curve

    @cached_property
    def economy(self) -> AbstractEconomy:
        """The models."""
        if (section := self._file.spec.economy) is not None:
            return build_economy.whole(self._file, section)
        return build_economy.composed(self._file, self.curve)

    @property
    def _composed(self) -> Economy:
        if not isinstance(self.economy, Economy):
            raise self._file.error("[economy]", "cannot do this: it needs [rates] and [indices]")
        return self.economy

    @cached_property
    def _market(self) -> QuotedMarket:
        if not self._file.spec.fits:
            raise self._file.error("[calibration]", "is missing, so there are no quotes")
        return QuotedMarket.read(self._file, self._composed)

    @property
    def quotes(self) -> dict[str, Quotes]:
        """The market quotes of each model that is calibrated."""
        return self._market.quotes

    @property
    def dropped(self) -> dict[str, Dropped]:
        """For each model that is calibrated, the quotes that are left out, and why."""
        return self._market.dropped

    @cached_property
    def histories(self) -> Histories:
        """The past data that `estimate` uses."""
        if self._file.spec.history is None:
            raise self._file.error("[history]", "is missing")
        return Histories.read(self._file, self.economy, self._file.spec.history)

    @cached_property
    def insurer(self) -> Insurer:
        """The insurer."""
        return build.insurer(self._file, self.economy.index_names)

    def price(self) -> dict[str, Floats]:
        """The model prices of `quotes`."""
        return {name: self._market.prices(self._composed, name, self.settings) for name in self.quotes}

    def calibrate(self, skipped: Collection[str] = ()) -> Calibration:
        """Fit the rates, and then each index on top of them. Models in `skipped` stay as they are."""
        fits, changes = self._market.fit_all(self._composed, self.settings, skipped)
        return Calibration(self.changed(changes), fits)

    def estimate(self, calibrated: Collection[str] = ()) -> Estimation:
        """Estimate from history. Of the models named in `calibrated`, only the risk premia change."""
        from jaxesg.app.history_stage import estimate  # it imports this module

        changes, report = estimate(self.histories, self, calibrated)
        return Estimation(self.changed(changes), report)

    def simulate(self, progress: Progress | None = None) -> ScenarioSet:
        """The scenarios, in memory."""
        with self._file.blaming("scenarios"):
            scenarios = simulate(self.economy, self.settings, progress)
        return adjust_deflator(self.economy, scenarios) if self._scenarios.adjust_deflator else scenarios

    def write_scenarios(self, path: str | PathLike[str], progress: Progress | None = None) -> int:
        """Stream the scenarios to a Parquet file, and return their number."""
        from jaxesg.io.parquet import write_parquet  # only this stage needs pyarrow

        resolved = self._file.spec.model_dump(exclude_none=True)
        resolved["scenarios"] = self._scenarios.given() | {
            "steps_per_year": self.settings.steps_per_year
        }
        with self._file.blaming("scenarios"):
            chunks = simulate_chunks(self.economy, self.settings, progress)
            if self._scenarios.adjust_deflator:
                # A first pass finds the means, so that no more than a chunk is ever held.
                scale = deflator_scale(self.economy, simulate_chunks(self.economy, self.settings))
                chunks = (rescaled(chunk, scale) for chunk in chunks)
            return write_parquet(Path(path), chunks, resolved)

    def validate(self, progress: Progress | None = None) -> Validation:
        """Martingale and repricing tests of the scenarios, before any adjustment of the deflator."""
        economy, settings = self.economy, self.settings
        instruments = (
            repriced(self._file, economy, settings.years) if isinstance(economy, Economy) else []
        )
        level = (self._file.spec.validation or ValidationSection()).significance
        with self._file.blaming("scenarios"):
            return validate(economy, settings, instruments, significance=level, progress=progress)

    def value(self, progress: Progress | None = None) -> Valuation:
        """The insurer's market-consistent balance sheet."""
        if "_valuation" not in vars(self):
            with self._file.blaming("scenarios"):
                self._valuation = value(self.economy, self.insurer, self.settings, progress)
        return self._valuation

    def sensitivities(self, progress: Progress | None = None) -> dict[str, Any]:
        """The derivatives of own funds, as `jaxesg sensitivities --json` prints them."""
        from jaxesg.app.sensitivity_stage import sensitivities  # it imports this module

        return sensitivities(self._file, self, progress)

    def scr(self, progress: Progress | None = None, *, method: AbstractMethod | None = None) -> Capital:
        """The insurer's one-year capital requirement, by the file's method or another."""
        today, method = self.value(), method or self.capital_method
        with self._file.blaming("capital"):
            return scr(self.economy, self.insurer, self.settings, method, progress, today=today)

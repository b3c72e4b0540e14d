"""A run: the stages that a run file describes, from Python."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, cast

from jaxesg.app import simulate_stage
from jaxesg.app.bundled import DEFAULT_EXAMPLE, example_file
from jaxesg.app.results import Result
from jaxesg.app.runfile import build, build_economy
from jaxesg.app.runfile.build_stresses import stressed_economies
from jaxesg.app.runfile.calibration import Dropped, QuotedMarket
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.history_inputs import Histories
from jaxesg.app.runfile.spec import ScenariosSection
from jaxesg.app.runfile.validation import ValidationSection
from jaxesg.app.scenario_sets import simulated_set
from jaxesg.app.validation_stage import validate_run
from jaxesg.calibration.fit import Fit
from jaxesg.capital.method import AbstractMethod
from jaxesg.capital.requirement import Capital, scr
from jaxesg.curves.base import AbstractCurve
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.valuation import Valuation, value
from jaxesg.io.scenario_files.style import FileLayout, FileStyle
from jaxesg.io.scenario_files.write import layout_of
from jaxesg.models.dsa import DSA
from jaxesg.models.economy import Economy
from jaxesg.models.five_factor import FiveFactor
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.quotes import Quotes
from jaxesg.simulation.adjustment import adjust_deflator
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.rescaling import rescale
from jaxesg.simulation.scenarios import ScenarioSet, simulate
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

    @cached_property
    def stresses(self) -> dict[str, AbstractEconomy]:
        """The economy under each of the file's stresses."""
        return stressed_economies(self._file, self.economy, self.settings)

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
            if self._scenarios.rescale:
                return rescale(self.economy, scenarios)[0]
        return adjust_deflator(self.economy, scenarios) if self._scenarios.adjust_deflator else scenarios

    def scenario_chunks(self, progress: Progress | None = None) -> Iterator[ScenarioSet]:
        """The same scenarios a chunk at a time. Memory does not grow with their number."""
        chunks = simulated_set(self._file, self.economy, self.settings, progress).chunks
        with self._file.blaming("scenarios"):
            yield from chunks

    @property
    def file_style(self) -> FileStyle:
        """The labels, units and marks of `[output]`, with which the run's files are read back."""
        return simulate_stage.file_style(self._file)

    def write_scenarios(
        self,
        path: str | PathLike[str],
        progress: Progress | None = None,
        *,
        layout: FileLayout | None = None,
    ) -> int:
        """Stream the scenarios to a file, and return their number.

        Without `layout` the name tells it: .csv, .wide.csv, .marked.csv or .xlsx, and otherwise Parquet.
        """
        files = {layout or layout_of(Path(path)): Path(path)}
        simulate_stage.check_output(self._file, self, files)
        base = simulated_set(self._file, self.economy, self.settings, progress)
        return simulate_stage.write_set(self._file, self, base, files)

    def write_files(self, folder: str | PathLike[str], progress: Progress | None = None) -> Result:
        """Write the files that `[output]` asks for, and return what `jaxesg simulate --json` prints."""
        simulate_stage.check_output(self._file, self, simulate_stage.layouts(self._file))
        return simulate_stage.simulate(self._file, self, Path(folder), progress)

    def validate(self, progress: Progress | None = None) -> Validation:
        """The tests of the scenarios before any adjustment, or of the set that `[validation]` names."""
        return validate_run(self._file, self, progress)

    def validate_stresses(self, progress: Progress | None = None) -> dict[str, Validation]:
        """Each stressed set's martingale tests, against its own inputs. They share the significance."""
        level, tests = (self._file.spec.validation or ValidationSection()).significance, {}
        for name, economy in () if self._file.spec.stored_set else self.stresses.items():
            with self._file.blaming(f"stresses.{name}"):
                share = level / len(self.stresses)
                tests[name] = validate(economy, self.settings, significance=share, progress=progress)
        return tests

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

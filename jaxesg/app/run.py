"""A run from Python: the stages of a run file as methods."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from jaxesg.app.commands.estimate.estimation import estimate
from jaxesg.app.commands.sensitivities.derivatives import sensitivities
from jaxesg.app.commands.simulate import writing
from jaxesg.app.commands.validate.testing import validate_base_set, validate_stresses
from jaxesg.app.examples import DEFAULT_EXAMPLE, example_file
from jaxesg.app.inputs import (
    RunInputs,
    detailed_valuation,
    file_to_save,
    fit_models,
    heed_validation,
    parameter_origins,
    scenario_provenance,
    stored_valuation,
    warnings_of,
)
from jaxesg.app.inputs.standard_formula import formula_of, rules_compared
from jaxesg.app.inputs.stressed import stressed_valuations
from jaxesg.app.inputs.tracing import PREMIA, Trace, rests_on, rests_on_measure, tracing
from jaxesg.app.render.json import to_json, with_rules
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.scenarios import ScenariosSection
from jaxesg.calibration.fit import Fit
from jaxesg.capital.method import AbstractMethod
from jaxesg.capital.requirement import Capital
from jaxesg.capital.standard_formula.result import RulesComparison, StandardFormula
from jaxesg.insurance.detailed_valuation import DetailedValuation
from jaxesg.insurance.stressed import StressedValuation
from jaxesg.insurance.valuation import Valuation
from jaxesg.io.scenario_files.style import FileLayout
from jaxesg.io.scenario_files.write import layout_of
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.rescaling import adjust_deflator, rescale
from jaxesg.simulation.scenarios import ScenarioSet, simulate
from jaxesg.validation.verdict import Validation

Result = TypeVar(
    "Result", Valuation, DetailedValuation, Capital, Validation, StandardFormula, RulesComparison
)


@dataclass(frozen=True)
class Calibration:
    """What `Run.calibrate` gives.

    Attributes:
        run: the run with the fitted parameters.
        fits: the fit of each model, under "rates" or the name of an index.
    """

    run: "Run"
    fits: dict[str, Fit]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the fits."""
        return tuple(dict.fromkeys(text for fit in self.fits.values() for text in fit.warnings))


@dataclass(frozen=True)
class Estimation:
    """What `Run.estimate` gives.

    Attributes:
        run: the run with the estimated parameters.
        report: the object that `jaxesg estimate --json` prints.
    """

    run: "Run"
    report: dict[str, Any]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of the report."""
        return tuple(self.report["warnings"])


class Run(RunInputs):
    """The stages of one run file. Each uses the parameters as the file gives them.

    Make one with `from_file` or `example`. `calibrate` and `estimate` leave it as it is, and give a new
    run with the parameters that they find. A result's `warnings` include the doubts about all that it
    rests on, such as parameters that were not fitted.

    Args:
        file: a run file that has been read.

    Examples:
        ```python
        run = jaxesg.Run.example("life-2014").calibrate().run
        capital = run.scr()
        ```
    """

    @staticmethod
    def from_file(path: str | PathLike[str], changes: Mapping[str, object] | None = None) -> "Run":
        """The run that a file describes.

        Args:
            path: the run file. The files that it names are relative to it.
            changes: values by dotted key, as in `{"capital.outer": 100_000}`. None removes a key.
        """
        return Run(RunFile.read(Path(path), changes or {}))

    @staticmethod
    def example(name: str = DEFAULT_EXAMPLE, changes: Mapping[str, object] | None = None) -> "Run":
        """A bundled example.

        Args:
            name: the example's name, as for `jaxesg run --example`.
            changes: values by dotted key, as in `from_file`.
        """
        return Run.from_file(example_file(name), changes)

    @property
    def origins(self) -> dict[str, dict[str, str]]:
        """For each model, where its `parameters` and its `premia` came from, such as "fitted"."""
        return parameter_origins(self)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts about the run's scenarios, which `simulate` and `scenario_chunks` give bare."""
        return tuple(scenario_provenance(self)["warnings"])

    def save(self, path: str | PathLike[str]) -> None:
        """Write a run file that is ready to run, with copies of its inputs beside it.

        Args:
            path: where to write. A run file that jaxesg did not write is never replaced.
        """
        file_to_save(self).write(Path(path))

    def calibrate(self, skipped: Collection[str] = ()) -> Calibration:
        """Fit the rates, and then each index on top of them.

        Args:
            skipped: the names of models that stay as they are: "rates", or an index's.
        """
        with tracing() as trace:
            fits, changes = fit_models(self, skipped)
        run = self.changed(changes)
        own = {text for fit in fits.values() for text in fit.warnings}
        shared = [text for text in warnings_of(run, trace) if text not in own]
        return Calibration(
            run, {n: replace(f, warnings=(*f.warnings, *shared)) for n, f in fits.items()}
        )

    def estimate(self, calibrated: Collection[str] = ()) -> Estimation:
        """Estimate the models from the histories that `[history]` names.

        Args:
            calibrated: the names of models that are fitted to quotes. Only their risk premia change.
        """
        with tracing() as trace:
            changes, estimates = estimate(self.histories, self, calibrated)
            rests_on(PREMIA)
        run = self.changed(changes)
        return Estimation(run, run._as_json(estimates, trace))

    def simulate(self, progress: Progress | None = None) -> ScenarioSet:
        """The scenarios, in memory, with any adjustment that `[scenarios]` asks for.

        Args:
            progress: called with the work done so far and the total.
        """
        section = self.file.section(ScenariosSection)
        with self.file.blaming("scenarios"):
            scenarios = simulate(self.economy, self.settings, progress)
            if section.rescale:
                return rescale(self.economy, scenarios)[0]
        return adjust_deflator(self.economy, scenarios) if section.adjust_deflator else scenarios

    def scenario_chunks(self, progress: Progress | None = None) -> Iterator[ScenarioSet]:
        """The same scenarios a chunk at a time. Memory does not grow with their number.

        Args:
            progress: called with the work done so far and the total.
        """
        chunks = writing.simulated_set(self, progress).chunks
        with self.file.blaming("scenarios"):
            yield from chunks

    def write_scenarios(
        self,
        path: str | PathLike[str],
        progress: Progress | None = None,
        *,
        layout: FileLayout | None = None,
    ) -> int:
        """Stream the scenarios to a file.

        Args:
            path: the file to write.
            progress: called with the work done so far and the total.
            layout: by default the name tells it: .csv, .wide.csv, .marked.csv, .xlsx, or else Parquet.

        Returns:
            The number of scenarios.
        """
        files = {layout or layout_of(Path(path)): Path(path)}
        writing.check_output(self, files)
        return writing.write_set(self, writing.simulated_set(self, progress), files)

    def write_files(
        self, folder: str | PathLike[str], progress: Progress | None = None
    ) -> dict[str, Any]:
        """Write the base set and any stressed ones, in the layouts that `[output]` asks for.

        Args:
            folder: where to write.
            progress: called with the work done so far and the total.

        Returns:
            The object that `jaxesg simulate --json` prints.
        """
        writing.check_output(self)
        with tracing() as trace:
            written = writing.write_sets(self, Path(folder), progress)
        return self._as_json(written, trace)

    def validate(self, progress: Progress | None = None) -> Validation:
        """The tests of the scenarios before any adjustment, or of the set that `[validation]` names.

        Args:
            progress: called with the work done so far and the total.
        """
        with tracing() as trace:
            validation = validate_base_set(self, progress)
            heed_validation(self, validation)
        return self._warned(validation, trace)

    def validate_stresses(self, progress: Progress | None = None) -> dict[str, Validation]:
        """Each stressed set's martingale tests, against its own inputs. They share the significance.

        Args:
            progress: called with the work done so far and the total.
        """
        with tracing() as trace:
            tests = validate_stresses(self, progress)
            rests_on_measure(self.settings.measure)
        return {name: self._warned(one, trace) for name, one in tests.items()}

    def value(self, progress: Progress | None = None) -> DetailedValuation:
        """The insurer's market-consistent balance sheet, by product, by asset class and by year.

        It uses the stored set that `[valuation]` names, if there is one.

        Args:
            progress: called with the work done so far and the total.
        """
        with tracing() as trace:
            method = stored_valuation if self.file.spec.valuation else detailed_valuation
            valuation = method(self, progress)
        return self._warned(valuation, trace)

    def value_stresses(self, progress: Progress | None = None) -> dict[str, StressedValuation]:
        """The insurer's balance sheet under each of the file's stresses, and its change from the base.

        Args:
            progress: called in each valuation with the work done so far and the total.
        """
        with tracing() as trace:
            found = stressed_valuations(self, progress)
        return {
            n: replace(one, valuation=self._warned(one.valuation, trace)) for n, one in found.items()
        }

    def standard_formula(self, progress: Progress | None = None) -> StandardFormula:
        """The regulatory SCR, MCR, risk margin and own funds, under the run's `rules`.

        Args:
            progress: called with the work done so far and the total.
        """
        with tracing() as trace:
            found = formula_of(self, progress)
        return self._warned(found, trace)

    def compare_rules(self, progress: Progress | None = None) -> RulesComparison:
        """The standard formula under the rules of 2016 and of 2027, and the steps between them.

        Args:
            progress: called with the work done so far and the total.
        """
        with tracing() as trace:
            found = rules_compared(self, progress)
        return self._warned(found, trace)

    def scr(self, progress: Progress | None = None, *, method: AbstractMethod | None = None) -> Capital:
        """The insurer's one-year capital requirement for market risk, by simulation.

        Args:
            progress: called with the work done so far and the total.
            method: a capital method to use in place of the file's.
        """
        with tracing() as trace:
            capital = super().scr(progress, method=method)
        return self._warned(capital, trace)

    def sensitivities(self, progress: Progress | None = None) -> dict[str, Any]:
        """The derivatives of own funds, as `jaxesg sensitivities --json` prints them.

        Args:
            progress: called with the work done so far and the total.
        """
        with tracing() as trace:
            slopes = sensitivities(self, progress)
        return self._as_json(slopes, trace)

    def _warned(self, result: Result, trace: Trace) -> Result:
        found = tuple(warnings_of(self, trace, result.warnings))
        return result if found == result.warnings else replace(result, warnings=found)

    def _as_json(self, result: object, trace: Trace) -> dict[str, Any]:
        plain = to_json(result)
        warnings = warnings_of(self, trace, plain.get("warnings", ()))
        return with_rules(plain | {"warnings": warnings}, self.rules)

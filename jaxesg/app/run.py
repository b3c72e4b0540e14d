"""A run from Python: the stages of a run file as methods."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from jaxesg.app.commands.estimate.estimation import estimate
from jaxesg.app.commands.sensitivities.derivatives import sensitivities
from jaxesg.app.commands.simulate import writing
from jaxesg.app.commands.validate.testing import validate_base_set, validate_stresses
from jaxesg.app.examples import DEFAULT_EXAMPLE, example_file
from jaxesg.app.inputs import RunInputs, fit_models
from jaxesg.app.render.json import to_json
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.scenarios import ScenariosSection
from jaxesg.calibration.fit import Fit
from jaxesg.io.scenario_files.style import FileLayout
from jaxesg.io.scenario_files.write import layout_of
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.rescaling import adjust_deflator, rescale
from jaxesg.simulation.scenarios import ScenarioSet, simulate
from jaxesg.validation.verdict import Validation


@dataclass(frozen=True)
class Calibration:
    """What `Run.calibrate` gives.

    Attributes:
        run: the run with the fitted parameters.
        fits: the fit of each model, under "rates" or the name of an index.
    """

    run: "Run"
    fits: dict[str, Fit]


@dataclass(frozen=True)
class Estimation:
    """What `Run.estimate` gives.

    Attributes:
        run: the run with the estimated parameters.
        report: the object that `jaxesg estimate --json` prints.
    """

    run: "Run"
    report: dict[str, Any]


class Run(RunInputs):
    """The stages of one run file. Each uses the parameters as the file gives them.

    Make one with `from_file` or `example`. `calibrate` and `estimate` leave it as it is, and give a new
    run with the parameters that they find.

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

    def save(self, path: str | PathLike[str]) -> None:
        """Write a run file that is ready to run, with copies of its inputs beside it.

        Args:
            path: where to write. A run file that jaxesg did not write is never replaced.
        """
        self.file.write(Path(path))

    def calibrate(self, skipped: Collection[str] = ()) -> Calibration:
        """Fit the rates, and then each index on top of them.

        Args:
            skipped: the names of models that stay as they are: "rates", or an index's.
        """
        fits, changes = fit_models(self, skipped)
        return Calibration(self.changed(changes), fits)

    def estimate(self, calibrated: Collection[str] = ()) -> Estimation:
        """Estimate the models from the histories that `[history]` names.

        Args:
            calibrated: the names of models that are fitted to quotes. Only their risk premia change.
        """
        changes, estimates = estimate(self.histories, self, calibrated)
        return Estimation(self.changed(changes), to_json(estimates))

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
        return to_json(writing.write_sets(self, Path(folder), progress))

    def validate(self, progress: Progress | None = None) -> Validation:
        """The tests of the scenarios before any adjustment, or of the set that `[validation]` names.

        Args:
            progress: called with the work done so far and the total.
        """
        return validate_base_set(self, progress)

    def validate_stresses(self, progress: Progress | None = None) -> dict[str, Validation]:
        """Each stressed set's martingale tests, against its own inputs. They share the significance.

        Args:
            progress: called with the work done so far and the total.
        """
        return validate_stresses(self, progress)

    def sensitivities(self, progress: Progress | None = None) -> dict[str, Any]:
        """The derivatives of own funds, as `jaxesg sensitivities --json` prints them.

        Args:
            progress: called with the work done so far and the total.
        """
        return to_json(sensitivities(self, progress))

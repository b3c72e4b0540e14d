"""The `simulate` stage: a run's scenarios, in the layouts of its `[output]` section."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from jaxesg.app.results import Result
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.output import OutputSection
from jaxesg.app.runfile.spec import ScenariosSection
from jaxesg.app.scenario_sets import RunSet, blamed_section, rescaling_summary, rescaling_table, run_sets
from jaxesg.io.atomic import AtomicFiles, writing
from jaxesg.io.scenario_files.style import FileLayout, FileStyle
from jaxesg.io.scenario_files.write import file_names, require_writable, write_scenarios
from jaxesg.simulation.certainty_equivalent import certainty_equivalent
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.scenarios import ScenarioSet

if TYPE_CHECKING:
    from jaxesg.app.run import Run


def simulate(file: RunFile, run: "Run", folder: Path, progress: Progress | None) -> Result:
    """Write every set; no file has its name until all are whole. `file` in the result is the first."""
    economies, settings = {None: run.economy} | run.stresses, run.settings
    with AtomicFiles() as together:
        sets = [
            _write_beside(file, run, one, folder, together)
            for one in run_sets(file, economies, settings, progress)
        ]
    return {
        "paths": sets[0]["paths"],
        "file": sets[0]["files"][0],
        "files": [name for one in sets for name in one["files"]],
        "sets": sets,
        "measure": settings.measure,
        "years": settings.years,
        "steps_per_year": settings.steps_per_year,
    }


def _write_beside(file: RunFile, run: "Run", one: RunSet, folder: Path, together: AtomicFiles) -> Result:
    files, times = file_names(folder, one.stem, layouts(file)), run.settings.times
    result: Result = {"stress": one.stress, "certainty_equivalent": one.certainty_equivalent}
    result["paths"] = write_set(file, run, one, files, together)
    result["files"] = [str(path) for path in files.values()]
    if one.rescaling is not None:
        path = folder / f"{one.stem}.rescaling.csv"
        with writing(path):
            together.open(path).write(rescaling_table(one.rescaling, times))
        result["files"].append(str(path))
        result["rescaling"] = rescaling_summary(one.rescaling, times)
    return result


def layouts(file: RunFile) -> list[FileLayout]:
    """The layouts that a run writes."""
    return (file.spec.output or OutputSection()).layouts


def file_style(file: RunFile) -> FileStyle:
    """How a run spells its tables."""
    kinds: dict[str, str] = {name: index.kind for name, index in file.spec.indices.items()}
    with file.blaming("output"):
        return (file.spec.output or OutputSection()).style(file.spec.valuation_date, kinds)


def check_output(file: RunFile, run: "Run", wanted: Iterable[FileLayout]) -> None:
    """Refuse, before anything is simulated, what could not be written."""
    style, settings, wanted = file_style(file), run.settings, list(wanted)
    if wanted != ["parquet"] or style.labels:
        # The certainty-equivalent path has the same series as any other.
        sample = certainty_equivalent(run.economy, settings)
        with file.blaming("output"):
            require_writable(sample, settings.paths, wanted, style)


def write_set(
    file: RunFile,
    run: "Run",
    one: RunSet,
    files: Mapping[FileLayout, Path],
    together: AtomicFiles | None = None,
) -> int:
    """Write one set in the run's style, and return its number of scenarios."""
    resolved = file.spec.model_dump(exclude_none=True) | {"set": one.metadata()}
    resolved["scenarios"] = (file.spec.scenarios or ScenariosSection()).model_dump(exclude_none=True) | {
        "steps_per_year": run.settings.steps_per_year
    }

    def simulated() -> Iterator[ScenarioSet]:
        with file.blaming(blamed_section(one.stress)):
            yield from one.chunks

    with file.blaming("output"):
        return write_scenarios(simulated(), files, file_style(file), run=resolved, together=together)

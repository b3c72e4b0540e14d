"""Writing a run's sets: the base set, the stressed ones, and their certainty equivalents."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxesg.app.inputs import RunInputs, scenario_provenance
from jaxesg.app.render.json import HIDDEN, OPTIONAL, to_json
from jaxesg.app.runfile.output import OutputSection
from jaxesg.app.runfile.scenarios import ScenariosSection
from jaxesg.app.runfile.stresses import CERTAINTY_EQUIVALENT
from jaxesg.io.atomic import AtomicFiles, writing
from jaxesg.io.scenario_files.formats import csv_encoding, text_cell
from jaxesg.io.scenario_files.style import FileLayout
from jaxesg.io.scenario_files.write import file_names, require_writable, write_scenarios
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.rescaling import Rescaling, deflator_scale, rescaled
from jaxesg.simulation.scenarios import ScenarioSet, certainty_equivalent, simulate_chunks


@dataclass(frozen=True)
class PendingSet:
    """One set, whose chunks are computed as they are taken. `stress` is None for the base economy."""

    chunks: Iterable[ScenarioSet]
    stress: str | None = None
    certainty_equivalent: bool = False
    rescaling: Rescaling | None = None


@dataclass(frozen=True)
class RescaledSeries:
    """A series' largest raw error and its largest adjustment, with their signs and dates."""

    series: str
    raw_error: float
    raw_error_time: float
    adjustment: float
    adjustment_time: float


@dataclass(frozen=True)
class WrittenSet:
    stress: str | None
    certainty_equivalent: bool
    paths: int
    files: list[Path]
    rescaling: list[RescaledSeries] | None = field(metadata=OPTIONAL)

    @property
    def name(self) -> str:
        return (self.stress or "base") + ", certainty equivalent" * self.certainty_equivalent


@dataclass(frozen=True)
class WrittenSets:
    """`paths` and `file` are those of the base set, in its first layout.

    `tested` says whether a later stage of the same command tests the sets.
    """

    paths: int
    file: Path
    files: list[Path]
    sets: list[WrittenSet]
    measure: str
    years: int
    steps_per_year: int
    tested: bool = field(default=False, metadata=HIDDEN)


def check_output(inputs: RunInputs, layouts: Iterable[FileLayout] = ()) -> None:
    """Refuse, before any simulation, what these layouts, or else the run's, could not hold."""
    style, wanted = inputs.file_style, list(layouts or inputs.file.section(OutputSection).layouts)
    if wanted != ["parquet"] or style.labels:
        # The certainty-equivalent path has the same series as any other.
        sample = certainty_equivalent(inputs.economy, inputs.settings)
        with inputs.file.blaming("output"):
            require_writable(sample, inputs.settings.paths, wanted, style)


def simulated_set(inputs: RunInputs, progress: Progress | None, stress: str | None = None) -> PendingSet:
    """The base or a stressed economy's scenarios, with any adjustment that the file asks for."""
    economy = inputs.economy if stress is None else inputs.stresses[stress]
    section, settings = inputs.file.section(ScenariosSection), inputs.settings
    # A first pass finds the means, so that no more than a chunk is ever held.
    with inputs.file.blaming(_section_of(stress)):
        if section.rescale:
            rescaling = Rescaling.of(economy, simulate_chunks(economy, settings, progress))
            chunks = map(rescaling.apply, simulate_chunks(economy, settings, progress))
            return PendingSet(chunks, stress, rescaling=rescaling)
        raw = simulate_chunks(economy, settings, progress)
        if section.adjust_deflator:
            scale = deflator_scale(economy, simulate_chunks(economy, settings))
            return PendingSet((rescaled(chunk, scale) for chunk in raw), stress)
        return PendingSet(raw, stress)


def write_set(
    inputs: RunInputs,
    one: PendingSet,
    files: Mapping[FileLayout, Path],
    together: AtomicFiles | None = None,
) -> int:
    """Write one set in the run's style, and return its number of scenarios."""
    about = {"stress": one.stress, "certainty_equivalent": one.certainty_equivalent}
    about |= {"rescaling": to_json(one.rescaling)} if one.rescaling else {}
    scenarios = inputs.file.section(ScenariosSection).given()
    scenarios["steps_per_year"] = inputs.settings.steps_per_year
    run = inputs.file.spec.with_defaults() | {"scenarios": scenarios, "set": about}
    run |= scenario_provenance(inputs)

    def simulated() -> Iterator[ScenarioSet]:
        with inputs.file.blaming(_section_of(one.stress)):
            yield from one.chunks

    with inputs.file.blaming("output"):
        return write_scenarios(simulated(), files, inputs.file_style, run=run, together=together)


def write_sets(inputs: RunInputs, folder: Path, progress: Progress | None) -> WrittenSets:
    """Write every set. No file has its name until all are whole."""
    settings, sets = inputs.settings, []
    with AtomicFiles() as together:
        for stress, economy in ({None: inputs.economy} | inputs.stresses).items():
            sets.append(_write_into(folder, inputs, simulated_set(inputs, progress, stress), together))
            if inputs.file.section(ScenariosSection).certainty_equivalent:
                certain = PendingSet([certainty_equivalent(economy, settings)], stress, True)
                sets.append(_write_into(folder, inputs, certain, together))
    files = [path for one in sets for path in one.files]
    grid = settings.measure, settings.years, settings.steps_per_year
    return WrittenSets(sets[0].paths, files[0], files, sets, *grid)


def _section_of(stress: str | None) -> str:
    return "scenarios" if stress is None else f"stresses.{stress}"


def _write_into(folder: Path, inputs: RunInputs, one: PendingSet, together: AtomicFiles) -> WrittenSet:
    stem = "-".join(
        filter(None, ("scenarios", one.stress, CERTAINTY_EQUIVALENT * one.certainty_equivalent))
    )
    names = file_names(folder, stem, inputs.file.section(OutputSection).layouts)
    paths, files, summary = write_set(inputs, one, names, together), list(names.values()), None
    if one.rescaling is not None:
        files.append(folder / f"{stem}.rescaling.csv")
        with writing(files[-1]):
            together.open(files[-1]).write(_rescaling_table(one.rescaling, inputs.settings.times))
        summary = list(_rescaling_summary(one.rescaling, inputs.settings.times))
    return WrittenSet(one.stress, one.certainty_equivalent, paths, files, summary)


def _rescaling_summary(rescaling: Rescaling, times: Sequence[float]) -> Iterator[RescaledSeries]:
    for name, errors in rescaling.raw_errors.items():
        adjustments = rescaling.scales[name] - 1
        worst, largest = int(np.abs(errors).argmax()), int(np.abs(adjustments).argmax())
        yield RescaledSeries(name, errors[worst], times[worst], adjustments[largest], times[largest])


def _rescaling_table(rescaling: Rescaling, times: Sequence[float]) -> bytes:
    """Every scale and raw error as CSV, since most layouts have no place for them."""
    lines = ["series,time,scale,raw_error\n"]
    for name, scales in rescaling.scales.items():
        rows = zip(times, scales.tolist(), rescaling.raw_errors[name].tolist(), strict=True)
        lines += [f"{text_cell(name)},{time},{scale},{error}\n" for time, scale, error in rows]
    text = "".join(lines)
    return text.encode(csv_encoding(text))

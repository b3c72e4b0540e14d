"""The sets that a run writes: the base set, the stressed ones and their certainty equivalents."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from jaxesg.app.results import Result
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.spec import ScenariosSection
from jaxesg.app.runfile.stresses import CERTAINTY_EQUIVALENT
from jaxesg.simulation.adjustment import deflator_scale, rescaled
from jaxesg.simulation.certainty_equivalent import certainty_equivalent
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.rescaling import Rescaling
from jaxesg.simulation.scenarios import ScenarioSet, simulate_chunks
from jaxesg.simulation.settings import Settings
from jaxesg.validation.verdict import Validation


@dataclass(frozen=True)
class RunSet:
    """One set, whose chunks are computed as they are taken. `stress` is None for the base economy."""

    chunks: Iterable[ScenarioSet]
    stress: str | None = None
    certainty_equivalent: bool = False
    rescaling: Rescaling | None = None

    @property
    def stem(self) -> str:
        """The name of its files."""
        parts = ("scenarios", self.stress, CERTAINTY_EQUIVALENT if self.certainty_equivalent else None)
        return "-".join(filter(None, parts))

    def metadata(self) -> Result:
        """What a file says about the set that it holds."""
        about: Result = {"stress": self.stress, "certainty_equivalent": self.certainty_equivalent}
        if self.rescaling is not None:
            about["rescaling"] = {
                kind: {name: by_date.tolist() for name, by_date in series.items()}
                for kind, series in vars(self.rescaling).items()
            }
        return about


def blamed_section(stress: str | None) -> str:
    """Where to look in the run file if a set cannot be simulated."""
    return "scenarios" if stress is None else f"stresses.{stress}"


def simulated_set(
    file: RunFile,
    economy: AbstractEconomy,
    settings: Settings,
    progress: Progress | None = None,
    stress: str | None = None,
) -> RunSet:
    """An economy's scenarios, with any adjustment that the file asks for."""
    section = file.spec.scenarios or ScenariosSection()
    # A first pass finds the means, so that no more than a chunk is ever held.
    with file.blaming(blamed_section(stress)):
        if section.rescale:
            rescaling = Rescaling.of(economy, simulate_chunks(economy, settings, progress))
            chunks = map(rescaling.apply, simulate_chunks(economy, settings, progress))
            return RunSet(chunks, stress, rescaling=rescaling)
        raw = simulate_chunks(economy, settings, progress)
        if section.adjust_deflator:
            scale = deflator_scale(economy, simulate_chunks(economy, settings))
            return RunSet((rescaled(chunk, scale) for chunk in raw), stress)
        return RunSet(raw, stress)


def run_sets(
    file: RunFile,
    economies: Mapping[str | None, AbstractEconomy],
    settings: Settings,
    progress: Progress | None,
) -> Iterator[RunSet]:
    """Every set of the economies, which are named by their stress."""
    for stress, economy in economies.items():
        yield simulated_set(file, economy, settings, progress, stress)
        if (file.spec.scenarios or ScenariosSection()).certainty_equivalent:
            yield RunSet([certainty_equivalent(economy, settings)], stress, certainty_equivalent=True)


def rescaling_summary(rescaling: Rescaling, times: Sequence[float]) -> list[Result]:
    """For each series, its largest raw error and its largest adjustment, with their signs."""
    rows = []
    for name, errors in rescaling.raw_errors.items():
        adjustments = rescaling.scales[name] - 1
        worst, largest = int(np.abs(errors).argmax()), int(np.abs(adjustments).argmax())
        rows.append(
            {"series": name, "raw_error": errors[worst].item(), "raw_error_time": times[worst]}
            | {"adjustment": adjustments[largest].item(), "adjustment_time": times[largest]}
        )
    return rows


def rescaling_table(rescaling: Rescaling, times: Sequence[float]) -> bytes:
    """Every scale and raw error as CSV, since most layouts have no place for them."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(("series", "time", "scale", "raw_error"))
    for name, scales in rescaling.scales.items():
        rows = zip(times, scales.tolist(), rescaling.raw_errors[name].tolist(), strict=True)
        table.writerows((name, *row) for row in rows)
    return text.getvalue().encode()


def stress_verdicts(tests: Mapping[str, Validation]) -> Result:
    """What the stressed sets' tests add to the result of `validate`."""
    verdicts = {
        name: {key: getattr(test, key) for key in ("passed", "max_error", "significance", "critical")}
        | {"failures": [asdict(check) for check in test.checks if not check.passed]}
        for name, test in tests.items()
    }
    passed = all(test.passed for test in tests.values())
    return {"stresses_passed": passed, "stresses": verdicts} if tests else {}

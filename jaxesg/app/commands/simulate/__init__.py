"""`jaxesg simulate`: write the run's scenario sets."""

from collections.abc import Sequence
from dataclasses import replace

from jaxesg.app.commands.base import (
    Command,
    Context,
    check_simulation,
    check_stress_keys,
    check_stresses,
)
from jaxesg.app.commands.simulate.writing import RescaledSeries, WrittenSets, check_output, write_sets
from jaxesg.app.render.blocks import Blocks, Detail, Headline, Table, Verdict
from jaxesg.app.render.words import count, number, series_name
from jaxesg.simulation.chunks import Progress

_RESCALING = ("largest raw error, %", "in year", "largest adjustment, %", "in year")


def _compute(context: Context, progress: Progress) -> WrittenSets:
    written = write_sets(context.inputs, context.folder, progress)
    context.wrote(*written.files)
    return replace(written, tested="validate" in context.stages)


def _describe(made: WrittenSets) -> Blocks:
    years = count(made.years, "year")
    yield Headline("Scenarios", f"{made.paths:,}", f"{made.measure}, {years}")
    yield (
        f"The set has {made.paths:,} {made.measure} scenarios over {years}, "
        f"in {count(made.steps_per_year, 'step')} a year."
    )
    rows = [
        (one.name, ", ".join(path.name for path in one.files), f"{one.paths:,}") for one in made.sets
    ]
    same_noise = "Stressed sets use the noise of the base set." * any(one.stress for one in made.sets)
    yield Table("Files", ("set", "written to", "scenarios"), rows, same_noise, labels=2)
    if rescaled := {one.name: one.rescaling for one in made.sets if one.rescaling}:
        largest = [_largest(name, series) for name, series in rescaled.items()]
        yield Table("Rescaling to exact martingales", ("set", *_RESCALING), largest)
        by_series = [
            Table(name, ("series", *_RESCALING), [_largest(series_name(s.series), [s]) for s in series])
            for name, series in rescaled.items()
        ]
        yield Detail(by_series, "The rescaling of each series")
        most = max(abs(one.adjustment) for series in rescaled.values() for one in series)
        reason = (
            f"The files were adjusted by up to {most:.2%} to make their martingales exact. "
            "Any tests and charts here are of the scenarios before that."
        )
        yield Verdict("Rescaling", "neutral", "Applied", reason)
    if not made.tested:
        reason = "This command wrote scenarios, and did not test them."
        yield Verdict("Validation", "neutral", "Not run", reason)


def _largest(label: str, series: Sequence[RescaledSeries]) -> list[str]:
    raw = max(series, key=lambda one: abs(one.raw_error))
    moved = max(series, key=lambda one: abs(one.adjustment))
    pairs = (raw.raw_error, raw.raw_error_time), (moved.adjustment, moved.adjustment_time)
    return [
        label,
        *(text for size, time in pairs for text in (number(size, "+.3f", 100), f"{time:.4g}")),
    ]


COMMAND = Command(
    "Scenarios",
    _compute,
    _describe,
    in_run=lambda spec: spec.scenarios,
    checks=(check_stresses, check_simulation, lambda context: check_output(context.inputs)),
    first_checks=[check_stress_keys],
    writes_files=True,
)

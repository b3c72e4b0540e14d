"""`jaxesg convergence`: the schemes' orders, on the listed standard models or on the file's own."""

from typing import Any

from jaxesg.app.commands.base import Command, Context
from jaxesg.app.commands.convergence.result import NEGLIGIBLE, Study
from jaxesg.app.commands.convergence.studies import Case, standard_study, study
from jaxesg.app.render.blocks import Blocks, Notes, Table
from jaxesg.app.render.words import MISSING
from jaxesg.app.runfile.studies import ConvergenceSection
from jaxesg.simulation.chunks import Progress


def _compute(context: Context, progress: Progress) -> Study:
    file, folder = context.inputs.file, context.folder
    options: dict[str, Any] = file.section(ConvergenceSection).given() | {"seed": file.spec.seed}
    with file.blaming("convergence"):
        if "models" in options:
            found = standard_study(folder, progress, **options)
        else:
            sections = file.spec.economy, file.spec.rates, *file.spec.indices.values()
            name = "+".join(dict.fromkeys(section.model for section in sections if section))
            found = study({name: Case(context.inputs.economy, options)}, folder, progress)
    context.wrote(*found.pictures)
    return found


def _describe(result: Study) -> Blocks:
    rows = []
    # The schemes that lack an order, by the reason.
    lacking: dict[str, list[str]] = {}
    for earlier, row in zip([None, *result.orders], result.orders, strict=False):
        measurable, name = row.bias.measurable, f"{row.model} {row.scheme}"
        without = "hidden by noise" if measurable else f"bias < {max(row.bias.bound, NEGLIGIBLE):.1e}"
        model = "" if earlier and earlier.model == row.model else row.model
        biased = (row.weak.quantity or "") * measurable
        rows.append([model, row.scheme, row.strong.text or MISSING, row.weak.text or without, biased])
        if row.strong.note:
            lacking.setdefault(f"no strong order: {row.strong.note}", []).append(name)
        if row.weak.note and measurable:
            lacking.setdefault(f"no weak order: {row.weak.note}", []).append(name)
    headings = ("model", "scheme", "strong", "weak", "largest bias in")
    yield Table("The orders, with their 95% intervals", headings, rows, labels=len(headings))
    if not all(row.bias.measurable for row in result.orders):
        yield (
            "'bias <' means no measurable bias: at the longest step, noise hides any below this many "
            "standard deviations of a quantity."
        )
    notes = [f"{', '.join(names)}: {note}" for note, names in lacking.items()]
    yield Notes("Note", notes + result.remarks)
    yield f"The errors are drawn in {' and '.join(path.name for path in result.pictures)}."


COMMAND = Command(
    "Convergence",
    _compute,
    _describe,
    in_run=lambda spec: spec.convergence,
    writes_files=True,
    timed_files=["error_against_time.png"],
    default_example="convergence",
)

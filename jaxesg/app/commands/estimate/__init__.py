"""`jaxesg estimate`: parameters from the histories that `[history]` names."""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from jaxesg.app.commands.base import Command, Context, check_history_tables, check_run_file_writable
from jaxesg.app.commands.estimate.estimation import estimate
from jaxesg.app.commands.estimate.result import HistoryEstimates, ModelEstimates, RatesFilter
from jaxesg.app.render.blocks import Blocks, Detail, Facts, Table
from jaxesg.app.render.words import number
from jaxesg.app.runfile.history import Histories
from jaxesg.models.descriptions import Estimates
from jaxesg.simulation.chunks import Progress


def _compute(context: Context, _: Progress) -> HistoryEstimates:
    histories = context.kept(Histories) or context.inputs.histories
    # A calibration has estimated some models already, between its fits.
    early = context.kept(HistoryEstimates)
    changes, found = estimate(histories, context.inputs, skipped=early.models if early else ())
    context.adopt(changes)
    if early is None:
        return found
    return HistoryEstimates(
        early.models | found.models, early.correlation, early.warnings + found.warnings
    )


def _describe(result: HistoryEstimates) -> Blocks:
    for name, model in result.models.items():
        if isinstance(model, RatesFilter):
            yield from _describe_rates(model)
        else:
            yield Table(f"{name}: {model.window}", ("", "estimate", "std. error"), _model_rows(model))
    if found := result.correlation:
        rows = [
            [
                driver,
                *(number(x, ".3f") + f" ({se:.3f})" * bool(se) for x, se in zip(*pair, strict=True)),
            ]
            for driver, *pair in zip(found.drivers, found.matrix, found.matrix_se, strict=True)
        ]
        yield Table(f"Correlations, with standard errors: {found.window}", ("", *found.drivers), rows)


def _describe_rates(model: RatesFilter) -> Blocks:
    spans = [
        f"{number(lower, '.3g')} to {number(upper, '.3g')}"
        for each in model.intervals.values()
        for lower, upper in each
    ]
    rows = [*_model_rows(model), _row("past shift", *model.shift)]
    yield Table(
        f"rates: {model.window}",
        ("", "estimate", "std. error", *["95% interval"] * bool(spans)),
        [(*row, span) for row, span in zip_longest(rows, spans, fillvalue="")] if spans else rows,
    )
    shares = ", ".join(f"{share:.2%}" for share in model.components.shares)
    worst = max(model.maturities, key=lambda row: row.rmse_bp)
    facts = [
        (f"principal components of the {model.components.of}", f"{shares} of the variance"),
        ("yields' largest RMS error", f"{worst.rmse_bp:.1f} bp at {worst.maturity:.3g} years"),
        *(("binding bound", bound) for bound in model.fit.bounds),
    ]
    if model.fit.swaption_rmse is not None:
        facts.append(("RMS error of the swaptions' prices", f"{model.fit.swaption_rmse:.3g}"))
    yield Facts("The fit to the yields", facts)
    errors = [
        [
            f"{r.maturity:.3g}",
            *(number(x, ".1f") for x in (r.noise_bp, r.rmse_bp, r.bias_bp, r.forecast_bp)),
        ]
        for r in model.maturities
    ]
    headings = ("years", "noise", "RMS error", "bias", "forecast")
    yield Detail([Table("The errors by maturity, in basis points", headings, errors)])


def _model_rows(model: ModelEstimates) -> list[tuple[str, str, str]]:
    real_world = _parameter_rows(model.real_world, "real-world ") if model.real_world else ()
    return [*_parameter_rows(model.estimates), *real_world]


def _parameter_rows(estimates: Estimates, prefix: str = "") -> Iterator[tuple[str, str, str]]:
    for name, values in estimates.parameters.items():
        for place, value in np.ndenumerate(values):
            label = prefix + name + "".join(f"[{n + 1}]" for n in place)
            yield _row(label, value, estimates.standard_errors[name][place].item())


def _row(label: str, value: float, error: float) -> tuple[str, str, str]:
    return label, number(value, ".5g"), f"{error:.2g}" if error else "held or bound"


COMMAND = Command(
    "History",
    _compute,
    _describe,
    in_run=lambda spec: spec.history,
    first_checks=[check_history_tables],
    # The histories are read once, and are kept for a calibration too.
    checks=(check_run_file_writable, lambda context: context.keep(context.inputs.histories)),
    writes_files=True,
)

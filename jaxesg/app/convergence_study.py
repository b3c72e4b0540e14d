"""The `convergence` stage: run the cases, draw the pictures, and give the object that --json prints."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from jaxesg.app.convergence_models import Case, standard_cases
from jaxesg.app.convergence_plots import write_pictures
from jaxesg.app.results import Result
from jaxesg.errors import ParameterError, require_choice
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.dynamics import AbstractDynamics
from jaxesg.validation.convergence import Convergence, convergence, schemes_of
from jaxesg.validation.orders import Order


def standard_study(
    folder: Path, progress: Progress | None = None, models: Sequence[str] | None = None, **options: Any
) -> Result:
    """The standard study, or some of its `models`.

    `options` are those of `convergence`, and replace each model's own. A model takes those of any
    `schemes` that it has.
    """
    cases = standard_cases()
    if models is not None:
        if isinstance(models, str) or not models:
            raise ParameterError("models", "must be a list of at least one model")
        for name in models:
            require_choice("models", name, cases)
        cases = {name: cases[name] for name in models}
    cases = {name: case._replace(options=case.options | options) for name, case in cases.items()}
    if options.get("schemes"):
        cases = _with_own_schemes(cases, options["schemes"])
    return _study(cases, folder, progress)


def economy_study(
    economy: AbstractDynamics,
    folder: Path,
    progress: Progress | None = None,
    name: str = "economy",
    **options: Any,
) -> Result:
    """The study of one model, which the table calls `name`. `options` are those of `convergence`."""
    return _study({name: Case(economy, options)}, folder, progress)


def order_rows(results: Mapping[str, Mapping[str, Convergence]]) -> list[Result]:
    """A row of plain values for each model and scheme."""
    return [
        {"model": model, "scheme": scheme}
        | _order_fields("strong", result.strong)
        | _order_fields("weak", result.weak)
        | {
            "bias": asdict(result.bias),
            "compile_seconds": result.compile_seconds,
            "levels": [
                {"step": step, "paths": result.paths[n], "seconds_per_path": result.seconds[n]}
                | {"strong": _error_at(n, result.strong), "weak": _error_at(n, result.weak)}
                for n, step in enumerate(result.steps)
            ],
        }
        for model, schemes in results.items()
        for scheme, result in schemes.items()
    ]


def _with_own_schemes(cases: Mapping[str, Case], wanted: Sequence[str]) -> dict[str, Case]:
    offered = {name: schemes_of(case.dynamics) for name, case in cases.items()}
    for scheme in wanted:
        require_choice("schemes", scheme, dict.fromkeys(s for own in offered.values() for s in own))
    return {
        name: case._replace(options=case.options | {"schemes": own})
        for name, case in cases.items()
        if (own := [scheme for scheme in wanted if scheme in offered[name]])
    }


def _study(cases: Mapping[str, Case], folder: Path, progress: Progress | None) -> Result:
    results: dict[str, dict[str, Convergence]] = {}

    def report(done: int, total: int) -> None:
        if progress is not None:
            progress(100 * len(results) + 100 * done // total, 100 * len(cases))

    for name, case in cases.items():
        results[name] = convergence(case.dynamics, **case.options, progress=report)
    rows = order_rows(results)
    return {
        "orders": rows,
        "remarks": [f"{name}: {case.remark}" for name, case in cases.items() if case.remark],
        "pictures": [str(path) for path in write_pictures(rows, folder)],
    }


def _order_fields(kind: str, order: Order) -> Result:
    return {
        kind: order.value,
        f"{kind}_interval": order.interval,
        f"{kind}_quantity": order.quantity,
        f"{kind}_by_quantity": order.by_quantity,
        f"{kind}_note": order.note or None,
    }


def _error_at(level: int, order: Order) -> Result | None:
    if not order.errors:
        return None
    columns = {"error": order.errors, "se": order.se, "resolved": order.resolved, "bound": order.bounds}
    return {key: column[level] for key, column in columns.items()}

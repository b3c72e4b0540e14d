"""Running a convergence study: of the standard models, or of any cases."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxesg.app.commands.convergence.cases import Case, standard_cases
from jaxesg.app.commands.convergence.pictures import write_pictures
from jaxesg.app.commands.convergence.result import SchemeOrders, Study
from jaxesg.errors import ParameterError, require_choice
from jaxesg.simulation.chunks import Progress
from jaxesg.validation.convergence import Convergence, convergence


def standard_study(
    folder: Path, progress: Progress | None = None, models: Sequence[str] | None = None, **options: Any
) -> Study:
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
    return study(cases, folder, progress)


def _with_own_schemes(cases: Mapping[str, Case], wanted: Sequence[str]) -> dict[str, Case]:
    offered = {name: case.dynamics.schemes for name, case in cases.items()}
    for scheme in wanted:
        require_choice("schemes", scheme, dict.fromkeys(s for own in offered.values() for s in own))
    return {
        name: case._replace(options=case.options | {"schemes": own})
        for name, case in cases.items()
        if (own := [scheme for scheme in wanted if scheme in offered[name]])
    }


def study(cases: Mapping[str, Case], folder: Path, progress: Progress | None = None) -> Study:
    """Measure each case's orders, and draw the pictures in `folder`."""
    results: dict[str, dict[str, Convergence]] = {}

    def report(done: int, total: int) -> None:
        if progress is not None:
            progress(100 * len(results) + 100 * done // total, 100 * len(cases))

    for name, case in cases.items():
        results[name] = convergence(case.dynamics, **case.options, progress=report)
    rows = [SchemeOrders.of(model, *each) for model, own in results.items() for each in own.items()]
    remarks = [f"{name}: {case.remark}" for name, case in cases.items() if case.remark]
    return Study(rows, remarks, write_pictures(rows, folder))

"""Which warnings a result inherits, and what fits, estimates and tests add to the record."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, Protocol, TypeVar

from jaxesg.app.inputs import origins
from jaxesg.app.inputs.objects import RunInputs, composed
from jaxesg.app.inputs.tracing import (
    AS_GIVEN,
    PREMIA,
    Trace,
    relevant,
    rests_on,
    rests_on_measure,
    tracing,
)
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.history import Histories
from jaxesg.calibration.fit import Fit
from jaxesg.errors import OfPremia
from jaxesg.validation.verdict import Validation


def warnings_of(inputs: RunInputs, trace: Trace, own: Iterable[str] = ()) -> list[str]:
    """A result's `own` warnings, those raised in making it, and the doubts about what it rests on."""
    inherited = []
    if "economy" in trace.used:
        for one in inputs._standings.values():
            if one.unfitted and AS_GIVEN not in trace.used:
                inherited.append(one.unfitted)
            inherited += one.recorded
        tested = inputs._of_validation
        inherited += origins.validation_doubts(inputs.file) if tested is None else tested
        inherited += inputs._premia_warnings if PREMIA in trace.used else ()
    inherited += [text for name, texts in inputs._doubts.items() if name in trace.used for text in texts]
    return _portable(inputs, [*own, *trace.raised, *relevant(inherited, trace.used)])


def _portable(inputs: RunInputs, sentences: Iterable[str]) -> list[str]:
    """Each sentence once, with files by their bare names, so that it reads the same from any folder."""
    paths = sorted((inputs.file.path, *inputs.file.inputs().values()), key=lambda path: -len(str(path)))
    found = []
    for sentence in sentences:
        text = sentence
        for path in paths:
            text = text.replace(str(path), path.name)
        found.append(type(sentence)(text))
    return list(dict.fromkeys(found))


def parameter_origins(inputs: RunInputs) -> dict[str, dict[str, str]]:
    """For each model, where its parameters and its risk premia came from."""
    typed = {"parameters": "typed", "premia": "typed"}
    known = {n: {"parameters": s.parameters, "premia": s.premia} for n, s in inputs._standings.items()}
    for table, *_ in inputs.file.spec.derived_premia():
        known[table.removeprefix("indices.")]["premia"] = "derived"
    return {name: known.get(name, typed) for name in inputs.economy.models or ["economy"]}


def scenario_provenance(inputs: RunInputs) -> dict[str, Any]:
    """The doubts about the run's scenarios, and the origins of their parameters."""
    with tracing() as trace:
        _ = inputs.economy
        rests_on_measure(inputs.settings.measure)
    return {"warnings": warnings_of(inputs, trace), "origins": parameter_origins(inputs)}


def heed_validation(inputs: RunInputs, validation: Validation) -> None:
    """Pass a failure and any warnings on to all that later rests on the scenarios that were tested."""
    if inputs.file.spec.stored_set:
        return
    measure, found = inputs.settings.measure, list(validation.warnings)
    rests_on_measure(measure)
    if not validation.passed:
        found.append(
            f"The {measure} scenarios failed their validation, with a largest martingale error of "
            f"{validation.max_error:.2%}. 'jaxesg validate' lists the tests that failed."
        )
    inputs._of_validation = [OfPremia(text) if measure == "real-world" else text for text in found]


def file_to_save(inputs: RunInputs) -> RunFile:
    """The run file, with the doubts of any validation on record."""
    if inputs._of_validation is None or not inputs.file.spec.rates:
        return inputs.file
    changes = origins.validated(inputs.file, inputs._of_validation)
    return inputs.file.changed(changes) if changes else inputs.file


def fit_models(
    inputs: RunInputs, skipped: Collection[str] = ()
) -> tuple[dict[str, Fit], dict[str, object]]:
    """Each model's fit to its quotes, and the parameters and their origins as changes to the file."""
    market = inputs._market
    with tracing() as trace:
        fits, changes = market.fit_all(composed(inputs), inputs.settings, skipped)
    file, raised = inputs.file.changed(changes), [*inputs._doubts["_market"], *trace.raised]
    for name, fit in fits.items():
        found = [*fit.warnings, *origins.concerning(name, market.quotes, raised)]
        if not fit.converged and not any("converge" in text for text in found):
            found.append(f"The fit of '{name}' did not converge: try other starting values.")
        fits[name] = replace(fit, warnings=tuple(_portable(inputs, found)))
        changes[f"origins.{name}"] = origins.fitted(file, name, fits[name].warnings)
    return fits, changes


class _Estimates(Protocol):
    @property
    def warnings(self) -> Sequence[str]: ...


E = TypeVar("E", bound=_Estimates)


def recording_origins(
    estimate: Callable[..., tuple[dict[str, object], E]],
) -> Callable[..., tuple[dict[str, object], E]]:
    """Make an estimation add the origins of its estimates to its changes to the run file."""

    @wraps(estimate)
    def recording(
        histories: Histories,
        inputs: RunInputs,
        calibrated: Collection[str] = (),
        *more: Any,
        **keys: Any,
    ) -> tuple[dict[str, object], E]:
        with tracing() as trace:
            changes, found = estimate(histories, inputs, calibrated, *more, **keys)
        rests_on("histories", *[PREMIA] * (not calibrated))  # or else it is a step in a calibration
        file, models = inputs.file.changed(changes), composed(inputs).models
        said = _portable(inputs, [*found.warnings, *trace.raised, *inputs._doubts.get("histories", ())])
        for name in histories.names:
            if own := origins.keys_of(name, changes):
                about = origins.concerning(name, histories.names, said)
                changes[f"origins.{name}"] = origins.estimated(
                    file, name, own, models[name].premia, about
                )
        return changes, found

    return recording

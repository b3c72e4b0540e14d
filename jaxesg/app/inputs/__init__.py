"""The objects that a run file describes. Commands compute from these, and `Run` extends them."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, Protocol, Self, TypeVar, cast

from jaxesg.app.inputs import origins
from jaxesg.app.inputs.doubts import (
    AS_GIVEN,
    PREMIA,
    Trace,
    relevant,
    rests_on,
    rests_on_measure,
    tracing,
)
from jaxesg.app.runfile.calibration import Dropped, QuotedMarket
from jaxesg.app.runfile.capital import CapitalSection
from jaxesg.app.runfile.curve import build_curve
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.history import Histories
from jaxesg.app.runfile.insurer import build_insurer
from jaxesg.app.runfile.output import OutputSection
from jaxesg.app.runfile.scenarios import ScenariosSection
from jaxesg.app.runfile.stresses import stressed_economies
from jaxesg.calibration.fit import Fit
from jaxesg.capital.method import AbstractMethod
from jaxesg.capital.requirement import Capital, scr
from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import OfPremia
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.valuation import Valuation, value
from jaxesg.io.scenario_files.style import FileStyle
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.quotes import Quotes
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings
from jaxesg.validation.verdict import Validation

T = TypeVar("T")


def _input(build: Callable[["RunInputs"], T]) -> Callable[["RunInputs"], T]:
    """Build an input once. Whatever asks for it rests on it, and on the warnings of its building."""

    @wraps(build)
    def built(self: "RunInputs") -> T:
        return self._once(build.__name__, lambda: build(self))

    return built


class RunInputs:
    """What a run file describes, and the results that several commands share. Each is built once."""

    def __init__(self, file: RunFile) -> None:
        self.file = file
        """The run file, with any changes."""
        with file.blaming("scenarios"):
            settings = file.section(ScenariosSection).build(Settings, seed=file.spec.seed)
        series = file.spec.series_count(len(settings.terms))
        dates = settings.years * settings.outputs_per_year + 1
        file.require_within_limit("scenarios", paths=settings.paths, dates=dates, series=series)
        self.settings = settings
        """How to simulate: the `[scenarios]` section and the seed."""
        self.capital_method = file.section(CapitalSection).chosen(file)
        """How to compute the SCR: the `[capital]` section."""
        self._built: dict[str, tuple[Any, set[str]]] = {}
        self._doubts: dict[str, list[str]] = {}
        self._of_validation: list[str] | None = None

    def changed(self, changes: Mapping[str, object]) -> Self:
        """A copy with some keys overridden.

        Args:
            changes: values by dotted key, as in `{"capital.outer": 100_000}`. None removes a key.
        """
        copy = type(self)(self.file.changed(changes))
        if copy.file.spec.history == self.file.spec.history:  # a command reads them once, before any fit
            copy._doubts["histories"] = self._doubts.get("histories", [])
        return copy

    def _once(self, name: str, build: Callable[[], T]) -> T:
        if name not in self._built:
            with tracing() as trace:
                built = build()
            self._built[name], self._doubts[name] = (built, trace.used), trace.raised
        built, used = self._built[name]
        rests_on(name, *used)
        return built

    @cached_property
    def _premia_warnings(self) -> list[str]:
        return self.file.spec.premia_warnings(self.economy)

    @cached_property
    def _standings(self) -> dict[str, origins.Standing]:
        models, spec = self.economy.models, self.file.spec
        names = ["rates", *spec.indices] if spec.rates else []
        return {name: origins.standing(self.file, name, models[name].premia) for name in names}

    @property
    @_input
    def curve(self) -> AbstractCurve:
        """Today's curve."""
        if (section := self.file.spec.curve) is not None:
            return build_curve(self.file, section)
        if self.file.spec.economy is None:
            raise self.file.error("[curve]", "is missing")
        return self.economy.curve

    @property
    @_input
    def economy(self) -> AbstractEconomy:
        """The models."""
        if (whole := self.file.spec.economy) is None:
            return self.file.spec.composed(self.file, self.curve)
        with self.file.blaming("economy"):
            return whole.built()

    @property
    @_input
    def stresses(self) -> dict[str, AbstractEconomy]:
        """The economy under each of the file's stresses."""
        spec = self.file.spec
        return stressed_economies(self.file, spec.stresses, spec.curve, self.economy, self.settings)

    @property
    @_input
    def _market(self) -> QuotedMarket:
        if not self.file.spec.fits:
            raise self.file.error("[calibration]", "is missing, so there are no quotes")
        return QuotedMarket.read(self.file, composed(self), self.file.spec.fits)

    @property
    def quotes(self) -> dict[str, Quotes]:
        """The market quotes of each model that is calibrated."""
        return self._market.quotes

    @property
    def dropped(self) -> dict[str, Dropped]:
        """For each model that is calibrated, the quotes that are left out, and why."""
        return self._market.dropped

    @property
    @_input
    def histories(self) -> Histories:
        """The past data that `estimate` uses."""
        if (spec := self.file.spec).history is None:
            raise self.file.error("[history]", "is missing")
        correlated = spec.correlation.drivers if spec.correlation else ()
        return Histories.read(self.file, composed(self), spec.history, spec.fits, correlated)

    @property
    @_input
    def insurer(self) -> Insurer:
        """The insurer."""
        if (section := self.file.spec.insurer) is None:
            raise self.file.error("[insurer]", "is missing")
        spec = self.file.spec  # the names alone, so that the book is read before a curve is compiled
        return build_insurer(
            self.file, section, tuple(spec.indices) if spec.rates else self.economy.index_names
        )

    @property
    def file_style(self) -> FileStyle:
        """The labels, units and marks of `[output]`, with which the run's files are read back."""
        file = self.file
        with file.blaming("output"):
            return file.section(OutputSection).style(file.spec.valuation_date, file.index_kinds)

    def price(self) -> dict[str, Floats]:
        """The model prices of `quotes`, by the model's name."""
        rests_on(AS_GIVEN)
        return {name: self._market.prices(composed(self), name, self.settings) for name in self.quotes}

    def value(self, progress: Progress | None = None) -> Valuation:
        """The insurer's market-consistent balance sheet, with only its own warnings."""

        def compute() -> Valuation:
            with self.file.blaming("scenarios"):
                valuation = value(self.economy, self.insurer, self.settings, progress)
            self._doubts["insurer"] += valuation.warnings
            return valuation

        return self._once("value", compute)

    def scr(self, progress: Progress | None = None, *, method: AbstractMethod | None = None) -> Capital:
        """The insurer's one-year capital requirement, with only its own warnings."""
        today, method = RunInputs.value(self), method or self.capital_method
        rests_on(PREMIA)
        with self.file.blaming("capital"):
            return scr(self.economy, self.insurer, self.settings, method, progress, today=today)


def composed(inputs: RunInputs) -> Economy:
    """The economy, which must be made of a rates model and indices."""
    if inputs.file.spec.economy:
        raise inputs.file.error("[economy]", "cannot do this: it needs [rates] and [indices]")
    return cast(Economy, inputs.economy)


def quoted_market(inputs: RunInputs) -> QuotedMarket:
    """The quotes of each model that is calibrated."""
    return inputs._market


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

"""The objects that a run file describes. Commands compute from these, and `Run` extends them."""

from collections.abc import Callable, Mapping
from functools import cached_property, wraps
from typing import Any, Self, TypeVar, cast

from jaxesg.app.inputs import origins
from jaxesg.app.inputs.curves import BuiltCurve, CurveOrigin, build_curve, require_quotes
from jaxesg.app.inputs.tracing import (
    AS_GIVEN,
    PREMIA,
    rests_on,
    tracing,
)
from jaxesg.app.runfile.calibration import Dropped, QuotedMarket
from jaxesg.app.runfile.capital import CapitalSection
from jaxesg.app.runfile.curve import METHOD_OF
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.history import Histories
from jaxesg.app.runfile.insurer import build_insurer
from jaxesg.app.runfile.output import OutputSection
from jaxesg.app.runfile.scenarios import ScenariosSection
from jaxesg.app.runfile.stresses import stressed_economies
from jaxesg.capital.method import AbstractMethod
from jaxesg.capital.requirement import Capital, check_method, scr
from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import require_choice
from jaxesg.insurance.detailed_valuation import DetailedValuation, value_in_detail
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.valuation import Valuation, value
from jaxesg.io.scenario_files.style import FileStyle
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.quotes import Quotes
from jaxesg.regulation.rules import Rules
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings

T = TypeVar("T")
Valued = TypeVar("Valued", bound=Valuation)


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
    def rules(self) -> Rules:
        """The regime of Solvency II: `rules` or else that of the valuation date, with `[parameters]`."""
        return self.file.spec.rules_named()

    def rules_named(self, name: str) -> Rules:
        """Either regime, with those of `[parameters]` that it has.

        Args:
            name: `"2016"` or `"2027"`.
        """
        return self.file.spec.rules_named(name)

    def curve_under(self, name: str) -> AbstractCurve:
        """The curve that a regime's method makes of the run's quotes.

        Args:
            name: `"2016"` for Smith-Wilson, or `"2027"` for the first smoothing point.
        """
        require_choice("rules", name, METHOD_OF)
        if self._curve.origin.method == METHOD_OF[name]:
            return self.curve
        require_quotes(self.file, name)
        return self._once(f"curve under {name}", lambda: build_curve(self.file, name).curve)

    @property
    def curve(self) -> AbstractCurve:
        """Today's curve."""
        return self._curve.curve

    @property
    @_input
    def _curve(self) -> BuiltCurve:
        if self.file.spec.curve is not None:
            return build_curve(self.file)
        if self.file.spec.economy is None:
            raise self.file.error("[curve]", "is missing")
        return BuiltCurve.given(self.economy.curve, CurveOrigin("economy"))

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
        return stressed_economies(self.file, spec.stresses, self.rules, self.economy, self.settings)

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
            self.file,
            section,
            tuple(spec.indices) if spec.rates else self.economy.index_names,
            classes=tuple(spec.credit.classes) if spec.credit else (),
            inflation=spec.inflation is not None,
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
        return self._once("value", lambda: self._valued(value, progress))

    def _valued(self, method: Callable[..., Valued], progress: Progress | None) -> Valued:
        with self.file.blaming("scenarios"):
            valuation = method(self.economy, self.insurer, self.settings, progress)
        self._doubts.setdefault("insurer", []).extend(valuation.warnings)
        return valuation

    def scr(self, progress: Progress | None = None, *, method: AbstractMethod | None = None) -> Capital:
        """The insurer's one-year capital requirement, with only its own warnings."""
        method = method or self.capital_method
        check_capital_method(self, method)
        today = RunInputs.value(self)
        rests_on(PREMIA)
        with self.file.blaming("capital"):
            return scr(self.economy, self.insurer, self.settings, method, progress, today=today)


def check_capital_method(inputs: RunInputs, method: AbstractMethod) -> None:
    """Refuse a method that cannot cope with the run's risk factors, before the book is valued."""
    with inputs.file.blaming("capital"):
        check_method(inputs.economy, inputs.insurer, inputs.settings, method)


def composed(inputs: RunInputs) -> Economy:
    """The economy, which must be made of a rates model and indices."""
    if inputs.file.spec.economy:
        raise inputs.file.error("[economy]", "cannot do this: it needs [rates] and [indices]")
    return cast(Economy, inputs.economy)


def detailed_valuation(inputs: RunInputs, progress: Progress | None = None) -> DetailedValuation:
    """The balance sheet with its parts, and only its own warnings."""

    def detailed() -> DetailedValuation:
        return inputs._once("detailed value", lambda: inputs._valued(value_in_detail, progress))

    inputs._once("value", detailed)  # so that the SCR starts from it, and values nothing again
    return detailed()


def built_curve(inputs: RunInputs) -> BuiltCurve:
    """Today's curve, with its origin and its inputs."""
    return inputs._curve


def quoted_market(inputs: RunInputs) -> QuotedMarket:
    """The quotes of each model that is calibrated."""
    return inputs._market

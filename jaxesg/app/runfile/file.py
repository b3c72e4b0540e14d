"""A checked run file, and the objects that its sections build."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from jaxesg.app.runfile.calibration import QuotedMarket, repriced_instruments
from jaxesg.app.runfile.capital import CapitalSection
from jaxesg.app.runfile.curve import CurveInputs, build_curve, curve_inputs
from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.history import Histories
from jaxesg.app.runfile.insurer import build_insurer
from jaxesg.app.runfile.output import OutputSection
from jaxesg.app.runfile.scenarios import ScenariosSection
from jaxesg.app.runfile.section import named_files
from jaxesg.app.runfile.signatures import S
from jaxesg.app.runfile.spec import Spec
from jaxesg.app.runfile.stresses import stressed_economies
from jaxesg.capital.method import AbstractMethod
from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import InputError, ParameterError, suggestion
from jaxesg.insurance.insurer import Insurer
from jaxesg.io.scenario_files.style import FileStyle
from jaxesg.io.text import read_text
from jaxesg.models.base import AbstractIndex, AbstractRates
from jaxesg.models.economy import Economy
from jaxesg.pricing.instrument import AbstractInstruments
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings

_EXPECTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
}


@dataclass(frozen=True)
class RunFile(Document):
    """A run file whose keys have been checked. Each method builds its object anew."""

    spec: Spec = field(init=False)

    @staticmethod
    def read(path: Path, changes: Mapping[str, object]) -> "RunFile":
        """Read a file."""
        return RunFile(path, read_text(path), dict(changes))

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            object.__setattr__(self, "spec", Spec.model_validate(self.data))
        except ValidationError as errors:
            raise self.error(*_explain(errors.errors()[0], self.data)) from None

    def __reduce__(self) -> tuple[Any, ...]:
        # The models' sections are classes made on import, which pickle cannot find by name.
        return RunFile, (self.path, self.text, self.changes, self.copies)

    def changed(self, changes: Mapping[str, object]) -> "RunFile":
        """A copy with further changes."""
        earlier = {key: value for key, value in self.changes.items() if key not in changes}
        return RunFile(self.path, self.text, earlier | dict(changes), self.copies)

    def inputs(self) -> dict[str, Path]:
        """Where each file is that the run names, by dotted key."""
        return {key: self.locate(key, name) for key, name in named_files(self.spec)}

    def write(self, target: Path) -> None:
        """Write the file with its changes and comments, and copies of its inputs beside it."""
        self.write_with(target, self.inputs())

    def section(self, kind: type[S]) -> S:
        """The file's section of that class, or else one of defaults."""
        return next((section for _, section in self.spec if type(section) is kind), None) or kind()

    def described_run(self) -> dict[str, Any]:
        """The keys with their defaults, as a scenario file records them."""
        scenarios = self.section(ScenariosSection).model_dump(exclude_none=True)
        scenarios["steps_per_year"] = self.settings().steps_per_year
        return self.spec.with_defaults() | {"scenarios": scenarios}

    @property
    def index_kinds(self) -> dict[str, str]:
        """Whether each index is equity or property."""
        return {name: index.kind for name, index in self.spec.indices.items()}

    @property
    def model_names(self) -> list[str]:
        """The `model` of the economy, or those of the rates and the indices, each once."""
        sections = (self.spec.economy, self.spec.rates, *self.spec.indices.values())
        return list(dict.fromkeys(section.model for section in sections if section))

    def equilibrium_sets(self, model: AbstractRates | AbstractIndex) -> tuple[str, ...]:
        """The parameters of a model that `[equilibrium]` sets."""
        return model.premia if self.spec.equilibrium else ()

    def settings(self) -> Settings:
        """How to simulate."""
        with self.blaming("scenarios"):
            settings = self.section(ScenariosSection).build(Settings, seed=self.spec.seed)
        dates = settings.years * settings.outputs_per_year + 1
        series = self.spec.series_count(len(settings.terms))
        self.require_within_limit("scenarios", paths=settings.paths, dates=dates, series=series)
        return settings

    def capital_method(self) -> AbstractMethod:
        """How to compute the SCR."""
        return self.section(CapitalSection).chosen(self)

    def file_style(self) -> FileStyle:
        """How the run spells its scenario tables."""
        with self.blaming("output"):
            return self.section(OutputSection).style(self.spec.valuation_date, self.index_kinds)

    def curve(self) -> AbstractCurve:
        """Today's curve."""
        if self.spec.curve is not None:
            return build_curve(self, self.spec.curve)
        if self.spec.economy is None:
            raise self.error("[curve]", "is missing")
        return self.economy().curve

    def curve_inputs(self, curve: AbstractCurve) -> CurveInputs:
        """The numbers that the run's curve is built from."""
        return curve_inputs(self, self.spec.curve, curve)

    def economy(self, curve: AbstractCurve | None = None) -> AbstractEconomy:
        """The models. `curve` is the run's curve, if that is built already."""
        if self.spec.economy is None:
            return self.spec.composed(self, self.curve() if curve is None else curve)
        with self.blaming("economy"):
            return self.spec.economy.built()

    def stresses(self, economy: AbstractEconomy, settings: Settings) -> dict[str, AbstractEconomy]:
        """The economy under each stress."""
        return stressed_economies(self, self.spec.stresses, self.spec.curve, economy, settings)

    def insurer(self, index_names: tuple[str, ...]) -> Insurer:
        """The insurer, in an economy with these indices."""
        if self.spec.insurer is None:
            raise self.error("[insurer]", "is missing")
        return build_insurer(self, self.spec.insurer, index_names)

    def market(self, economy: AbstractEconomy) -> QuotedMarket:
        """The quotes that `[calibration]` names."""
        if not self.spec.fits:
            raise self.error("[calibration]", "is missing, so there are no quotes")
        # The spec refuses [calibration] and [history] beside a whole [economy].
        return QuotedMarket.read(self, cast(Economy, economy), self.spec.fits)

    def repriced(self, economy: Economy, years: int) -> list[AbstractInstruments]:
        """The instruments that validation reprices."""
        return repriced_instruments(self, self.spec.fits, economy, years)

    def histories(self, economy: AbstractEconomy) -> Histories:
        """The past data that `[history]` names."""
        spec = self.spec
        if spec.history is None:
            raise self.error("[history]", "is missing")
        correlated = spec.correlation.drivers if spec.correlation else ()
        return Histories.read(self, cast(Economy, economy), spec.history, spec.fits, correlated)


def parse_change(assignment: str) -> tuple[str, object]:
    """The key and the value of `section.key=TOML_VALUE`. A bare word is taken as text."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (equals and text and all(key.split("."))):
        raise InputError(f"--set {assignment}: write it as section.key=value")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text[0] in "[{\"'":
            raise InputError(f"--set {assignment}: {text} is not a TOML value") from None
        return key, text


def _explain(error: ErrorDetails, data: Any) -> tuple[str, str]:
    """The dotted key and the problem, in a run file's own terms."""
    keys, entry = [], ""
    for part in error["loc"]:
        if isinstance(part, int):
            entry = f"(entry {part + 1}) "
        # Pydantic puts a model's name into the location, where the file has no such level.
        elif not (isinstance(data, dict) and part not in data and data.get("model") == part):
            keys.append(part)
            data = data.get(part) if isinstance(data, dict) else None
    kind, context = error["type"], error.get("ctx", {})
    if kind == "refused":
        return ".".join(filter(None, [*keys, context["key"]])), context["problem"]
    key = ".".join(keys)
    if isinstance(cause := context.get("error"), ParameterError):
        return key, cause.problem
    if kind == "missing":
        return key, "is missing"
    if kind == "union_tag_not_found":
        return f"{key}.model", "is missing"
    if kind == "union_tag_invalid":
        choices = context["expected_tags"].replace("'", "").split(", ")
        return f"{key}.model", f"cannot be '{context['tag']}': {suggestion(context['tag'], choices)}"
    expected = _EXPECTED.get(kind) or error["msg"].removeprefix("Input should be ")
    return key, f"{entry}must be {expected}, but is {error['input']!r}"

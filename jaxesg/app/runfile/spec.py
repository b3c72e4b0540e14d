"""The sections of a run file, and the rules that tie one to another."""

from datetime import date
from functools import reduce
from operator import getitem
from typing import Any, Self

from pydantic import model_validator

from jaxesg.app.runfile.calibration import CalibrationSection, OptionFit, SwaptionFit
from jaxesg.app.runfile.capital import CapitalSection
from jaxesg.app.runfile.curve import CurveSection
from jaxesg.app.runfile.history import HistorySection
from jaxesg.app.runfile.insurer import InsurerSection, SensitivitiesSection
from jaxesg.app.runfile.models import EconomySections
from jaxesg.app.runfile.origins import Origin
from jaxesg.app.runfile.output import OutputSection
from jaxesg.app.runfile.rules import Parameters, RulesName, rules_with
from jaxesg.app.runfile.scenarios import ScenariosSection
from jaxesg.app.runfile.section import Day, Whole, refusal
from jaxesg.app.runfile.signatures import default_of
from jaxesg.app.runfile.standard_formula import StandardFormulaSection
from jaxesg.app.runfile.stored_set import ValuationSection
from jaxesg.app.runfile.stresses import Stresses
from jaxesg.app.runfile.studies import ClaimsSection, ConvergenceSection, MomentsSection, PensionSection
from jaxesg.app.runfile.validation import ValidationSection
from jaxesg.errors import suggestion
from jaxesg.regulation.rules import Rules, in_force
from jaxesg.simulation.settings import Settings

# Compiling takes more than twice as long for twice as many models, and each stress is a whole set.
MOST_TABLES = {"indices": 100, "credit.classes": 100, "stresses": 200}


class Spec(EconomySections):
    """A whole run file."""

    seed: Whole = default_of(Settings, "seed")
    valuation_date: Day | None = None
    strict: bool = False
    rules: RulesName | None = None
    parameters: Parameters | None = None
    curve: CurveSection | None = None
    calibration: CalibrationSection | None = None
    history: HistorySection | None = None
    scenarios: ScenariosSection | None = None
    output: OutputSection | None = None
    stresses: Stresses = {}
    validation: ValidationSection | None = None
    moments: MomentsSection | None = None
    pension: PensionSection | None = None
    claims: ClaimsSection | None = None
    convergence: ConvergenceSection | None = None
    insurer: InsurerSection | None = None
    valuation: ValuationSection | None = None
    sensitivities: SensitivitiesSection | None = None
    standard_formula: StandardFormulaSection | None = None
    capital: CapitalSection | None = None
    origins: dict[str, Origin] = {}

    @property
    def day(self) -> date | None:
        """The valuation date."""
        return date.fromisoformat(self.valuation_date) if self.valuation_date else None

    def rules_named(self, name: str | None = None) -> Rules:
        """A regime with the file's overrides. By default it is the run's own."""
        return rules_with(name or self.rules or in_force(self.day), self.parameters or {})

    def curve_keys(self, method: str | None = None) -> CurveSection:
        """`[curve]` for one method, by default its own, with what the rules fill in."""
        assert self.curve is not None
        if not self.curve.has_quotes:
            return self.curve
        own = self.curve.own_method(self.rules_named().name, stated=self.rules is not None)
        year = self.day.year if self.day else None
        return self.curve.resolved(method or own, own, self.rules_named("2027"), year)

    @property
    def fits(self) -> dict[str, SwaptionFit | OptionFit]:
        """The calibration table of each model that has one."""
        return {name: fit for name, fit in self.calibration or () if fit is not None}

    @property
    def stored_set(self) -> bool:
        """Whether `validate` tests scenarios from files."""
        return self.validation is not None and self.validation.names_a_set

    @property
    def validated(self) -> bool:
        """Whether there are scenarios to test."""
        return self.scenarios is not None or self.stored_set

    def with_defaults(self) -> dict[str, Any]:
        """The keys and their values as JSON, less `[origins]` and the premia that a section derives."""
        values = self.model_dump(mode="json", exclude_none=True, exclude={"origins"})
        for name, _, premia in self.derived_premia():
            table = reduce(getitem, name.split("."), values)
            for key in premia:
                table.pop(key, None)
        return values

    @model_validator(mode="after")
    def _one_description_of_the_market(self) -> Self:
        if self.economy is None:
            standalone = (
                self.stored_set or self.valuation or (self.convergence and self.convergence.models)
            )
            if self.curve is None and not standalone:
                raise refusal("is missing", "curve")
            return self
        models = ("curve", "rates", "indices", "inflation", "credit")
        for key in (*models, "correlation", "equilibrium", "calibration", "history"):
            if getattr(self, key):
                raise refusal(
                    f"has no meaning for '{self.economy.model}', which is a whole economy", key
                )
        return self

    @model_validator(mode="after")
    def _types_known_models(self) -> Self:
        # A record may outlast its index, but what a person writes here should not be lost on a typo.
        for name, origin in self.origins.items():
            if origin.source == "typed" and name not in (known := ["rates", *self.indices]):
                raise refusal(
                    f"is not a model of this run: {suggestion(name, known)}", f"origins.{name}"
                )
        return self

    @model_validator(mode="before")
    @classmethod
    def _within_limits(cls, data: Any) -> Any:
        for key, most in MOST_TABLES.items():
            tables = data
            for part in key.split("."):
                tables = tables.get(part) if isinstance(tables, dict) else None
            if isinstance(tables, dict) and len(tables) > most:
                raise refusal(f"has {len(tables):,} tables, which is over the limit of {most}", key)
        return data

    @model_validator(mode="before")
    @classmethod
    def _calibrates_known_models(cls, data: Any) -> Any:
        # An unknown section is reported first, since it may be a misspelt [indices].
        if isinstance(data, dict) and set(data) <= set(cls.model_fields):
            fits, indices = data.get("calibration"), data.get("indices", {})
            if isinstance(fits, dict) and isinstance(indices, dict):
                for name in sorted(fits.keys() - {"rates", *indices}):
                    advice = suggestion(name, ["rates", *indices])
                    raise refusal(f"is not a model of this run: {advice}", f"calibration.{name}")
        return data

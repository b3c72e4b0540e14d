"""The keys of `[curve]`, and what the rules fill in where they are not given."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from jaxesg.app.runfile.section import Day, FileName, Section, TableSection, Whole, refusal
from jaxesg.app.runfile.signatures import with_keys
from jaxesg.curves.plausibility import CurveLimits
from jaxesg.curves.svensson import Svensson
from jaxesg.io.cells import Unit
from jaxesg.regulation.curve_terms import convergence_speed
from jaxesg.regulation.rules import Rules

SMITH_WILSON, SMOOTHING_POINT = "smith-wilson", "smoothing-point"
METHOD_OF = {"2016": SMITH_WILSON, "2027": SMOOTHING_POINT}


def _by_maturity(weights: dict[str, float]) -> dict[str, float]:
    for key in weights:
        try:
            float(key)
        except ValueError:
            raise refusal(
                "is no maturity: write the weights as in { 20 = 0.4, 30 = 0.6 }", key
            ) from None
    return weights


@with_keys(Svensson)
class SvenssonSection(Section):
    """`[curve.svensson]`."""


@with_keys(CurveLimits)
class CurveLimitsSection(Section):
    """`[curve.limits]`."""


class _RegulatoryKeys(Section):
    ufr: float | None = None
    alpha: float | None = None
    va: float | None = None


class SmithWilsonKeys(_RegulatoryKeys):
    """`[curve.rules_2016]`."""

    convergence_year: float | None = None
    last_liquid_point: float | None = None


class SmoothingPointKeys(_RegulatoryKeys):
    """`[curve.rules_2027]`."""

    first_smoothing_point: float | None = None
    llfr_weights: Annotated[dict[str, float], AfterValidator(_by_maturity)] | None = None
    phase_in: bool | None = None
    round_basic: bool | None = None

    @model_validator(mode="after")
    def _one_alpha(self) -> Self:
        if self.phase_in and self.alpha is not None:
            raise refusal("cannot be given with phase_in, which decides it", "alpha")
        return self


_OF_EITHER_REGIME = {*_RegulatoryKeys.model_fields, "rules_2016", "rules_2027"}
_OF_ONE_METHOD = {
    SMITH_WILSON: SmithWilsonKeys.model_fields.keys() - _OF_EITHER_REGIME,
    SMOOTHING_POINT: SmoothingPointKeys.model_fields.keys() - _OF_EITHER_REGIME,
}
_OF_TABLES = {
    *("method", "credit_risk_adjustment", "unit", "quote_date", "currency"),
    *TableSection.model_fields,
    *_OF_EITHER_REGIME.union(*_OF_ONE_METHOD.values()),
}
# Each source of a curve, and the keys that go with it.
_SOURCES = {
    "swaps": {"frequency", *_OF_TABLES},
    "par_yields": {"frequency", *_OF_TABLES},
    "zero_rates": {"compounding", *_OF_TABLES},
    "eiopa": {"country", "volatility_adjustment", "quote_date"},
    "svensson": {"currency"},
    "flat": {"currency"},
}


class CurveSection(SmithWilsonKeys, SmoothingPointKeys, TableSection):
    swaps: FileName | None = None
    par_yields: FileName | None = None
    zero_rates: FileName | None = None
    eiopa: FileName | None = None
    svensson: SvenssonSection | None = None
    flat: float | None = None
    method: Literal["smith-wilson", "smoothing-point", "bootstrap", "svensson"] | None = None
    compounding: Literal["annual", "continuous"] | None = None
    frequency: Whole | None = None
    credit_risk_adjustment: float | None = Field(default=None, ge=0)
    unit: Unit | None = None
    quote_date: Day | None = None
    currency: str | None = None
    country: str | None = None
    volatility_adjustment: bool | None = None
    shock: Literal["up", "down"] | None = None
    limits: CurveLimitsSection | None = None
    rules_2016: SmithWilsonKeys | None = None
    rules_2027: SmoothingPointKeys | None = None

    @property
    def source(self) -> str:
        """The key that the curve comes from."""
        return next(iter(self.given(*_SOURCES)))

    @property
    def has_quotes(self) -> bool:
        """Whether the source is a table, to which a method is applied."""
        return "method" in _SOURCES[self.source]

    @property
    def _has_ufr(self) -> bool:
        return any(keys and keys.ufr is not None for keys in (self, self.rules_2016, self.rules_2027))

    @property
    def _implied_method(self) -> str | None:
        """The method, if the section decides it whatever the rules."""
        if self.method is None and self.given(*_OF_ONE_METHOD[SMOOTHING_POINT]):
            return SMOOTHING_POINT
        return self.method or ("bootstrap" if self.par_yields and not self._has_ufr else None)

    def own_method(self, regime: str, stated: bool) -> str:
        """How the quotes become the run's curve. `stated` is whether the file names its rules."""
        # A date alone changes no method: a file that knows nothing of the new rules keeps its curve.
        default = METHOD_OF[regime] if stated or self.rules_2027 is not None else SMITH_WILSON
        return self._implied_method or default

    def resolved(self, method: str, own: str, review: Rules, year: int | None) -> Self:
        """The keys for one method, with the defaults that the rules of the `review` give.

        `own` is the method of the run's curve, and `year` that of its valuation date.
        """
        table = {SMITH_WILSON: self.rules_2016, SMOOTHING_POINT: self.rules_2027}.get(method)
        changes = {"method": method} | (table.given() if table else {})
        # The two methods' alphas have only the name in common.
        if method != own or changes.get("phase_in"):
            changes = {"alpha": None} | changes
        keys, defaults = self.model_copy(update=changes), {}
        if method == SMOOTHING_POINT:
            defaults["first_smoothing_point"] = self._smoothing_point(review)
            if year or not keys.phase_in:
                defaults["alpha"] = convergence_speed(
                    review, krona=self._is_in("SEK"), phase_in_year=year if keys.phase_in else None
                )
        elif method == SMITH_WILSON and (own == SMOOTHING_POINT or self.rules_2027 is not None):
            # The longer quotes are there for the last liquid forward rate.
            defaults["last_liquid_point"] = self._smoothing_point(review)
        return keys.model_copy(update={k: x for k, x in defaults.items() if getattr(keys, k) is None})

    def _is_in(self, *currencies: str) -> bool:
        return (self.currency or "EUR").upper() in currencies

    def _smoothing_point(self, review: Rules) -> float | None:
        for keys in (self.rules_2027, self):
            if keys is not None and keys.first_smoothing_point is not None:
                return keys.first_smoothing_point
        return review["first_smoothing_point"] if self._is_in("EUR", "EURO") else None

    @model_validator(mode="after")
    def _keys_of_one_source(self) -> Self:
        if len(self.given(*_SOURCES)) != 1:
            raise refusal(f"needs exactly one of {', '.join(_SOURCES)}")
        for key in sorted(
            self.given().keys() - _SOURCES[self.source] - {self.source, "shock", "limits"}
        ):
            if self.flat is not None:
                raise refusal("has no meaning for a flat curve", key)
            owners = [source for source, keys in _SOURCES.items() if key in keys]
            other = {"va": "volatility_adjustment = true", "volatility_adjustment": "va = 0.0034"}.get(
                key
            )
            advice = f": write it as in {other}" if other and self.svensson is None else ""
            raise refusal(f"applies only to {', '.join(owners)}{advice}", key)
        if self.eiopa is not None and self.country is None:
            raise refusal('is missing: name one as in country = "Euro"', "country")
        if (self.credit_risk_adjustment or 0) > 0.01:
            raise refusal("must be a decimal of at most 0.01: 10 bp is 0.001", "credit_risk_adjustment")
        return self

    @model_validator(mode="after")
    def _keys_of_one_method(self) -> Self:
        if not self.has_quotes:
            return self
        method = self._implied_method
        for regime, other in METHOD_OF.items():
            for key in self.given(*_OF_ONE_METHOD[other]) if method not in (None, other) else ():
                raise refusal(f'applies only to method = "{other}", or in [curve.rules_{regime}]', key)
        if method not in (None, *METHOD_OF.values()):
            for key in self.given(*_RegulatoryKeys.model_fields):
                raise refusal(f'applies only to method = "{SMITH_WILSON}" or "{SMOOTHING_POINT}"', key)
        elif not self._has_ufr:
            raise refusal("is missing", "ufr")
        return self

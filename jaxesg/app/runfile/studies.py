"""The sections of the commands that study a model: moments, pension, claims and convergence."""

from typing import Literal

from jaxesg.app.runfile.section import (
    Section,
    Several,
    Whole,
)
from jaxesg.insurance.pension import PensionSaver
from jaxesg.pricing.claims import Claims


class MomentsSection(Section):
    accuracy: float = 0.01
    confidence: float = 0.95


class PensionSection(Section):
    payment: float = 5000.0
    savings: float = 0.0
    stock_share: float = 0.35
    bond_term: float = 5.0
    years: Whole = 40
    payments_per_year: Whole = 12
    index: str = "equity"
    level: float = 0.95
    sensitivities: dict[str, Several] = {}
    compare: str | None = None

    def saver(self) -> PensionSaver:
        """The saver."""
        return PensionSaver(
            **self.given(*type(self).model_fields.keys() - {"level", "sensitivities", "compare"})
        )


class ClaimsSection(Section):
    maturity: Whole
    put_strike: float | None = None
    coupon: float | None = None
    loss_given_default: float | None = None
    portfolio: list[float] | None = None
    savings: float | None = None
    guaranteed_rate: float | None = None
    participation: float | None = None

    def claims(self) -> Claims:
        """The claims."""
        return Claims(**self.given())


class ConvergenceSection(Section):
    models: list[str] | None = None
    schemes: list[str] | None = None
    years: Whole | None = None
    steps_per_year: Whole | None = None
    levels: Whole | None = None
    paths: Whole | None = None
    measure: Literal["risk-neutral", "real-world"] | None = None

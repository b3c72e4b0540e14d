"""`jaxesg claims`: the claims that the five-factor deflator values."""

from dataclasses import dataclass, field

from jaxesg.app.commands.base import Command, Context, check_simulation
from jaxesg.app.inputs.tracing import rests_on_measure
from jaxesg.app.render.blocks import Blocks, Table
from jaxesg.app.render.json import inline
from jaxesg.app.render.words import number
from jaxesg.models.five_factor import FiveFactor
from jaxesg.pricing.claim_values import ClaimValues, can_value_claims, value_claims
from jaxesg.pricing.claims import Claims
from jaxesg.simulation.chunks import Progress

_CLAIMS = {
    "zero_bond": "Zero-coupon bond",
    "equity": "Stock",
    "put": "Put",
    "corporate_bond": "Corporate bond",
    "portfolio": "Portfolio",
    "best_estimate": "Savings contract",
}


@dataclass(frozen=True)
class ValuedClaims:
    values: ClaimValues = field(metadata=inline(*_CLAIMS, "paths", "closed_forms", "warnings"))


def _claims(context: Context) -> tuple[FiveFactor, Claims]:
    file = context.inputs.file
    if not (file.spec.economy and can_value_claims(economy := context.inputs.economy)):
        raise file.error("[claims]", 'need an [economy] with model = "five-factor"')
    if file.spec.claims is None:
        raise file.error("[claims]", "is missing")
    with file.blaming("claims"):
        return economy, file.spec.claims.build(Claims)


def _compute(context: Context, progress: Progress) -> ValuedClaims:
    inputs, study = context.inputs, _claims(context)
    rests_on_measure(inputs.settings.measure)
    with inputs.file.blaming("scenarios"):
        return ValuedClaims(value_claims(*study, inputs.settings, progress))


def _describe(result: ValuedClaims) -> Blocks:
    exact = result.values.closed_forms
    rows = [
        [label, *(number(x, ".6f") for x in (*getattr(result.values, key), exact.get(key)))]
        for key, label in _CLAIMS.items()
    ]
    yield Table("", ("", "value", "std. error", "formula"), rows)


COMMAND = Command(
    "Claims",
    _compute,
    _describe,
    in_run=lambda spec: spec.claims,
    first_checks=[_claims],
    checks=[check_simulation],
    warnings=lambda result: result.values.warnings,
)

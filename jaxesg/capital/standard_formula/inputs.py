"""What the standard formula needs to know beyond the company and the market."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from jaxesg.capital.standard_formula.aggregation import symmetric_adjustment, within_corridor
from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import concrete
from jaxesg.regulation.rules import Rules

UNRATED = "unrated"
# Implementing Regulation (EU) 2016/1800 maps the usual scale of ratings so.
_USUAL_STEPS = {"AAA": 0, "AA": 1, "A": 2, "BBB": 3, "BB": 4, "B": 5, "CCC": 6}
_AMOUNTS = (
    "concentration",
    "currency",
    "counterparty_default",
    "future_taxable_profits",
    "earned_premiums",
    "prior_earned_premiums",
    "unit_linked_expenses",
)


@dataclass(frozen=True, kw_only=True)
class StandardFormulaInputs:
    """The company's own inputs to the standard formula. Amounts are in the units of its accounts.

    Attributes:
        symmetric_adjustment: added to the equity shocks, as EIOPA publishes it: 0.03 is 3 points. It is
            held within the corridor of the rules. Without it or `equity_index` it is taken as zero.
        equity_index: in its place, the level of EIOPA's index and its mean over 36 months.
        properties: the indices that are property. All others are equity.
        credit_steps: the credit quality step of each rating class, from 0 to 6 or `"unrated"`. Classes
            named AAA, AA, A, BBB, BB, B and CCC have their usual ones by default.
        tax_rate: that on profits: 0.25 is 25%.
        future_taxable_profits: those that the company can show. Losses beyond its deferred tax liability
            give relief only against them.
        concentration: the charge for market risk concentrations, which is not computed.
        currency: that for currency risk, which is not computed.
        counterparty_default: that for counterparty default, which is not computed.
        earned_premiums: those of the last year, without unit-linked ones; by default the next year's.
        prior_earned_premiums: those of the year before; by default the same.
        unit_linked_expenses: those of the last year; by default the next year's.

    Examples:
        >>> StandardFormulaInputs(symmetric_adjustment=0.03, properties=["property"], tax_rate=0.25)
    """

    symmetric_adjustment: float | None = None
    equity_index: Sequence[float] | None = None
    properties: Sequence[str] = ()
    credit_steps: Mapping[str, int | str] = field(default_factory=dict)
    tax_rate: float = 0.0
    future_taxable_profits: float = 0.0
    concentration: float | None = None
    currency: float | None = None
    counterparty_default: float | None = None
    earned_premiums: float | None = None
    prior_earned_premiums: float | None = None
    unit_linked_expenses: float | None = None

    def __post_init__(self) -> None:
        if self.symmetric_adjustment is not None:
            concrete("symmetric_adjustment", self.symmetric_adjustment, low=-0.2, high=0.2)
        if self.equity_index is not None:
            if self.symmetric_adjustment is not None:
                raise ParameterError("equity_index", "cannot go with symmetric_adjustment: give one")
            if concrete("equity_index", self.equity_index, above=0.0).shape != (2,):
                raise ParameterError("equity_index", "must be the index's level and its mean")
        if isinstance(self.properties, str):
            raise ParameterError("properties", "must be a list of names")
        concrete("tax_rate", self.tax_rate, low=0.0, high=0.7)
        for name in _AMOUNTS:
            if (amount := getattr(self, name)) is not None:
                concrete(name, amount, low=0.0)
        for name, step in self.credit_steps.items():
            if isinstance(step, bool) or step not in (*range(7), UNRATED):
                problem = f"must be a step from 0 to 6 or '{UNRATED}', but is {step!r}"
                raise ParameterError(f"credit_steps.{name}", problem)


def credit_step(inputs: StandardFormulaInputs, rating: str) -> int:
    """A class's row in the tables of spread risk."""
    step = inputs.credit_steps.get(rating, _USUAL_STEPS.get(rating))
    if step is None:
        raise ParameterError(
            "credit_steps", f"must give the credit quality step of the class '{rating}'"
        )
    return 7 if step == UNRATED else int(step)


def equity_adjustment(inputs: StandardFormulaInputs, rules: Rules) -> float:
    """The symmetric adjustment that those rules allow."""
    if inputs.equity_index is not None:
        return symmetric_adjustment(inputs.equity_index[0], inputs.equity_index[1], rules)
    return within_corridor(inputs.symmetric_adjustment or 0.0, rules)

"""A regime of Solvency II, with any parameters that a user replaces."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np

from jaxesg.errors import ParameterError, require_choice, suggestion
from jaxesg.numerics.checks import Floats, Matrix, Numbers, concrete
from jaxesg.regulation import rules_2016, rules_2027
from jaxesg.regulation.parameter import Parameter

TABLES = {"2016": rules_2016.PARAMETERS, "2027": rules_2027.PARAMETERS}
REVIEW_APPLIES = date(2027, 1, 30)


def in_force(day: date | None) -> str:
    """The name of the rules on that date. Without a date, they are those of 2016."""
    return "2027" if day is not None and day >= REVIEW_APPLIES else "2016"


@dataclass(frozen=True)
class Rules:
    """A regime of Solvency II. `rules["cost_of_capital"]` gives a parameter.

    Attributes:
        name: `"2016"`, or `"2027"` for the rules from 30 January 2027.
        overrides: other values for some parameters, by the names in docs/reference/rules.md.

    Examples:
        >>> Rules("2027", {"cost_of_capital": 0.05})
    """

    name: str = "2016"
    overrides: Mapping[str, Numbers | Matrix] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_choice("rules", self.name, TABLES)
        table, checked = TABLES[self.name], {}
        for name, value in self.overrides.items():
            if name not in table:
                advice = suggestion(name, table)
                raise ParameterError(name, f"is not a parameter of the {self.name} rules: {advice}")
            checked[name] = _checked(name, value, table[name]).tolist()
        object.__setattr__(self, "overrides", checked)

    @staticmethod
    def of(rules: "Rules | str") -> "Rules":
        """The rules of that name, or else `rules` as they are.

        Args:
            rules: `"2016"`, `"2027"` or a `Rules`.
        """
        return rules if isinstance(rules, Rules) else Rules(rules)

    def __str__(self) -> str:
        changed = f", with another {', '.join(self.overrides)}" if self.overrides else ""
        return f"the {self.name} rules of Solvency II{changed}"

    def __hash__(self) -> int:
        return hash(self.name)

    def __contains__(self, name: str) -> bool:
        return name in TABLES[self.name]

    def __getitem__(self, name: str) -> Any:
        value = np.asarray(self.overrides.get(name, TABLES[self.name][name].value), float)
        return value if value.ndim else value.item()


def _checked(name: str, value: Numbers | Matrix, law: Parameter) -> Floats:
    array, shape = concrete(name, value, low=law.low, high=law.high), np.shape(law.value)
    if array.shape != shape:
        wanted = f"{' x '.join(map(str, shape))} values" if shape else "one value"
        raise ParameterError(name, f"must have {wanted}, as in the rules")
    if name.endswith("correlation") and array.ndim == 2:
        unit_diagonal = (np.diag(array) == 1).all()
        if not unit_diagonal or (array != array.T).any() or np.linalg.eigvalsh(array)[0] < -1e-12:
            raise ParameterError(
                name, "must be symmetric and positive semidefinite, with a diagonal of 1"
            )
    if name.endswith(("durations", "terms", "corridor")) and (np.diff(np.ravel(array)) <= 0).any():
        raise ParameterError(name, "must rise")
    return array

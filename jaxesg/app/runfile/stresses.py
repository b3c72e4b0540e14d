"""The keys of a run file's `stresses.NAME` sections: the keyword arguments of `Stress`."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from jaxesg.app.runfile.models import OneOrSeveral
from jaxesg.app.runfile.section import Section, Several, refusal

CERTAINTY_EQUIVALENT = "certainty-equivalent"


def _dotted(value: Any) -> Any:
    """TOML reads `rates.sigma = 0.01` as nested tables, but a parameter has one dotted name."""
    if not isinstance(value, dict):
        return value
    names: dict[str, Any] = {}
    for key, item in value.items():
        inner = _dotted(item)
        names |= {f"{key}.{k}": v for k, v in inner.items()} if isinstance(item, dict) else {key: item}
    return names


class StressSection(Section):
    curve_shock: Literal["up", "down"] | None = None
    curve_shift: OneOrSeveral | None = None
    curve_terms: Several | None = None
    volatility_factor: dict[str, float] | None = None
    level_factor: dict[str, float] | None = None
    parameters: Annotated[dict[str, OneOrSeveral] | None, BeforeValidator(_dotted)] = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if all(value == {} for value in self.given().values()):
            raise refusal(f"stresses nothing: give any of {', '.join(type(self).model_fields)}")
        return self


def _names_of_files(stresses: dict[str, StressSection]) -> dict[str, StressSection]:
    taken = set()
    for name in stresses:
        if not re.fullmatch(r"\w[\w-]{0,59}", name):
            raise refusal(f"cannot be named {name!r}: use up to 60 letters, digits, - and _")
        # Some file systems ignore case.
        if name.lower() in taken or name.lower().endswith(CERTAINTY_EQUIVALENT):
            raise refusal(f"cannot be named {name!r}: its files could be taken for those of another set")
        taken.add(name.lower())
    return stresses


Stresses = Annotated[dict[str, StressSection], AfterValidator(_names_of_files)]

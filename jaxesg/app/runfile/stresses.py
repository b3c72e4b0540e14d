"""The `[stresses.NAME]` sections: the economy under each stress."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import OneOrSeveral, Section, dotted, refusal
from jaxesg.app.runfile.signatures import with_keys
from jaxesg.errors import InputError
from jaxesg.models.stress import Stress
from jaxesg.regulation.rules import Rules
from jaxesg.simulation.engine import make_plan
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings

CERTAINTY_EQUIVALENT = "certainty-equivalent"


@with_keys(Stress, defaults=False)
class StressSection(Section):
    # TOML reads `rates.sigma = 0.01` as nested tables, but a parameter has one dotted name.
    parameters: Annotated[dict[str, OneOrSeveral] | None, BeforeValidator(dotted)] = None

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


def stressed_economies(
    file: Document,
    stresses: Stresses,
    rules: Rules,
    economy: AbstractEconomy,
    settings: Settings,
) -> dict[str, AbstractEconomy]:
    """Each stress applied to `economy`, once it is known that `settings` can simulate the result."""
    if stresses and (settings.sampler, settings.construction) == ("sobol", "pca"):
        raise file.error(
            "scenarios.construction",
            'must be "bridge" for Sobol points with stresses: "pca" would give each set its own noise',
        )
    economies = {}
    for name, section in stresses.items():
        with file.blaming(f"stresses.{name}"):
            economies[name] = section.build(Stress).apply(economy, rules=rules)
            try:
                make_plan(economies[name], settings)
            except InputError as error:
                raise InputError(f"the stressed economy cannot be simulated: {error}") from None
    return economies

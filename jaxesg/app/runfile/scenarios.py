"""The `[scenarios]` section: how to simulate, and how to adjust the result."""

from typing import Self

from pydantic import model_validator

from jaxesg.app.runfile.section import Section, refusal
from jaxesg.app.runfile.signatures import with_keys
from jaxesg.simulation.settings import Settings


@with_keys(Settings, without=["seed"])
class ScenariosSection(Section):
    adjust_deflator: bool = False
    rescale: bool = False
    certainty_equivalent: bool = False

    @model_validator(mode="after")
    def _one_adjustment(self) -> Self:
        if self.rescale and self.adjust_deflator:
            raise refusal(
                "has no meaning with rescale, which adjusts the deflator too", "adjust_deflator"
            )
        return self

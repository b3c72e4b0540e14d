"""The `[scenarios]` section: how to simulate, and how to adjust the result."""

from typing import Literal, Self

from pydantic import model_validator

from jaxesg.app.runfile.section import (
    Section,
    Several,
    Whole,
    refusal,
)
from jaxesg.simulation.settings import Settings

_AFTER_THE_SIMULATION = ("adjust_deflator", "rescale", "certainty_equivalent")


class ScenariosSection(Section):
    measure: Literal["risk-neutral", "real-world"] = "risk-neutral"
    paths: Whole = 10_000
    years: Whole = 10
    steps_per_year: Whole = 4
    outputs_per_year: Whole = 1
    terms: Several = [1.0, 5.0, 10.0]
    scheme: str | None = None
    sampler: str = "antithetic"
    construction: str = "pca"
    replicate_paths: Whole = 1024
    noise: str = "float32"
    state: str = "float64"
    chunk: Whole | None = None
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

    def settings(self, seed: int) -> Settings:
        """How to simulate."""
        keys = {key: value for key, value in self.given().items() if key not in _AFTER_THE_SIMULATION}
        return Settings(seed=seed, **keys)

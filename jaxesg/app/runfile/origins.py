"""`[origins.NAME]`: where a model's parameters came from. `calibrate` and `estimate` write it."""

from typing import Literal

from jaxesg.app.runfile.section import Day, Section


class PremiaOrigin(Section):
    """Risk premia that were estimated from history. `values` has a digest of each."""

    values: dict[str, str] = {}
    warnings: list[str] = []


class ValidationRecord(Section):
    """The doubts that a validation left. `tested` is a digest of what it was made on."""

    tested: str = ""
    warnings: list[str] = []
    premia_warnings: list[str] = []


class Origin(Section):
    """`values`, `quotes` and `curve` are digests. `premia_warnings` concern only real-world results."""

    source: Literal["typed", "fitted", "estimated"] | None = None
    quotes: str | None = None
    curve: str | None = None
    valuation_date: Day | None = None
    warnings: list[str] = []
    premia_warnings: list[str] = []
    values: dict[str, str] = {}
    premia: PremiaOrigin | None = None
    validation: ValidationRecord | None = None

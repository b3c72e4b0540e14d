"""The `[output]` section: which scenario files to write, and how to spell them."""

from datetime import date
from typing import Annotated

from pydantic import BeforeValidator, field_validator

from jaxesg.app.runfile.section import Section, Whole, refusal
from jaxesg.io.cells import DecimalMark, Unit
from jaxesg.io.scenario_files.style import Dates, FileLayout, FileStyle


class StyleSection(Section):
    """The keys of a `FileStyle`, for any section that writes or reads scenario tables."""

    separator: str | None = None
    decimal: DecimalMark | None = None
    digits: Whole | None = None
    rate_unit: Unit = "decimal"
    index_base: float = 1.0
    labels: dict[str, str] = {}
    economy: str | None = None
    dates: Dates | None = None

    def style(self, valuation_date: str | None, indices: dict[str, str]) -> FileStyle:
        """The style, for a run with this date and these kinds of index."""
        today = date.fromisoformat(valuation_date) if valuation_date else None
        keys = {key: getattr(self, key) for key in StyleSection.model_fields}
        return FileStyle(**keys, valuation_date=today, indices=indices)


class OutputSection(StyleSection):
    layouts: Annotated[
        list[FileLayout], BeforeValidator(lambda v: v if isinstance(v, list) else [v])
    ] = ["parquet"]

    @field_validator("layouts")
    @classmethod
    def _at_least_one(cls, layouts: list[FileLayout]) -> list[FileLayout]:
        if not layouts:
            raise refusal("must name at least one")
        return layouts

"""The `[output]` section: which scenario files to write, and how to spell them."""

from datetime import date
from typing import Annotated

from pydantic import BeforeValidator, field_validator

from jaxesg.app.runfile.section import Section, refusal
from jaxesg.app.runfile.signatures import with_keys
from jaxesg.io.scenario_files.style import FileLayout, FileStyle


@with_keys(FileStyle, without=["valuation_date", "indices"])
class StyleSection(Section):
    """The keys of a `FileStyle`, for any section that writes or reads scenario tables."""

    def style(self, valuation_date: str | None, indices: dict[str, str]) -> FileStyle:
        """The style, for a run with this date and these kinds of index."""
        today = date.fromisoformat(valuation_date) if valuation_date else None
        return self.build(FileStyle, valuation_date=today, indices=indices)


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

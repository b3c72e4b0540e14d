"""The `[standard_formula]` section."""

from collections.abc import Collection, Mapping
from typing import Any

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import Section
from jaxesg.app.runfile.signatures import with_keys
from jaxesg.capital.standard_formula.inputs import StandardFormulaInputs
from jaxesg.errors import ParameterError, suggestion


@with_keys(StandardFormulaInputs, without=["properties"])
class StandardFormulaSection(Section):
    credit_steps: dict[str, Any] = {}  # a number or a word, which `StandardFormulaInputs` checks
    compare_rules: bool = False

    def built(
        self, file: Document, index_kinds: Mapping[str, str], classes: Collection[str]
    ) -> StandardFormulaInputs:
        """The inputs, in a market with these indices and rating classes."""
        properties = tuple(name for name, kind in index_kinds.items() if kind == "property")
        with file.blaming("standard_formula", with_line=True):
            for name in self.credit_steps:
                if name not in classes:
                    problem = f"is not a rating class of this run: {suggestion(name, classes)}"
                    raise ParameterError(f"credit_steps.{name}", problem)
            return self.build(StandardFormulaInputs, properties=properties)

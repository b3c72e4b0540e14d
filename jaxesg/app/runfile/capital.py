"""The `[capital]` section. Each method takes its own keys, and ignores the others."""

from typing import TYPE_CHECKING, Literal

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import Section
from jaxesg.app.runfile.signatures import with_keys
from jaxesg.capital.choice import METHODS
from jaxesg.capital.method import AbstractMethod

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[*METHODS]


# Methods that share any other key have different defaults for it.
@with_keys(*METHODS.values(), defaults=False)
@with_keys(METHODS["nested"], only=["outer", "inner", "confidence"])
class CapitalSection(Section):
    method: MethodName = "nested"
    explain: bool = True
    compare: list[MethodName] | None = None

    def chosen(self, file: Document) -> AbstractMethod:
        """The method, with its own defaults for the keys that the file leaves out."""
        keys = self.arguments(METHODS[self.method])
        with file.blaming("capital"):
            method = METHODS[self.method](
                **{key: keys[key] for key in keys.keys() & self.model_fields_set}
            )
        for sizes in method.multiplied_keys:
            file.require_within_limit("capital", **{key: getattr(method, key) for key in sizes})
        return method

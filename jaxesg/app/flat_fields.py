"""From an object's fields to those of a result."""

from collections.abc import Mapping

from jaxesg.app.results import Result
from jaxesg.risk.estimate import Estimate


def flat(fields: Mapping[str, object]) -> Result:
    """The plain fields of a result, with each estimate as `name` and `name_se`."""
    result: Result = {}
    for name, value in fields.items():
        if isinstance(value, Estimate):
            result |= {name: value.value, f"{name}_se": value.se}
        elif isinstance(value, int | float | None):
            result[name] = value
    return result

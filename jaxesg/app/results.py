"""Results in the plain form that --json prints."""

from collections.abc import Mapping
from typing import Any

from jaxesg.risk.estimate import Estimate

Result = dict[str, Any]


def flat(fields: Mapping[str, object]) -> Result:
    """The plain fields of a result, with each estimate as `name` and `name_se`."""
    result: Result = {}
    for name, value in fields.items():
        if isinstance(value, Estimate):
            result |= {name: value.value, f"{name}_se": value.se}
        elif isinstance(value, int | float | None):
            result[name] = value
    return result

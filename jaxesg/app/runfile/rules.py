"""The key `rules` and the `[parameters]` section: the regime of Solvency II, and changes to it."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from jaxesg.app.runfile.section import refusal
from jaxesg.errors import ParameterError, suggestion
from jaxesg.regulation.rules import TABLES, Rules


def table_for(name: str) -> str:
    """The key of a table that holds only under those rules, within `[parameters]` or `[curve]`."""
    return f"rules_{name}"


def rules_with(name: str, parameters: dict[str, Any]) -> Rules:
    """The rules of that name, with those of `[parameters]` that they have."""
    shared = {key: value for key, value in parameters.items() if key in Rules(name)}
    return Rules(name, shared | parameters.get(table_for(name), {}))


def _name(value: object) -> str:
    # `--set rules=2027` gives a number.
    if str(value) not in TABLES:
        choices = " or ".join(f'"{name}"' for name in TABLES)
        raise refusal(f"must be {choices}, but is {value!r}")
    return str(value)


def _is_numeric(value: object) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list) else type(value) in (int, float)


def _check(name: str, values: dict[str, Any], prefix: str = "") -> None:
    for key, value in values.items():
        if not _is_numeric(value):
            raise refusal(f"must be a number or a list of numbers, but is {value!r}", prefix + key)
        try:
            Rules(name, {key: value})
        except ParameterError as error:
            raise refusal(str(error).removeprefix(key).lstrip(), prefix + key) from None


def _overrides(parameters: dict[str, Any]) -> dict[str, Any]:
    known = [*dict.fromkeys(key for table in TABLES.values() for key in table), *map(table_for, TABLES)]
    for key in (key for key in parameters if key not in known):
        raise refusal(f"is not a parameter of the rules: {suggestion(key, known)}", key)
    for name, table in TABLES.items():
        if not isinstance(own := parameters.get(table_for(name), {}), dict):
            raise refusal("must be a table", table_for(name))
        _check(name, {key: value for key, value in parameters.items() if key in table})
        _check(name, own, f"{table_for(name)}.")
    return parameters


RulesName = Annotated[str, BeforeValidator(_name)]
Parameters = Annotated[dict[str, Any], AfterValidator(_overrides)]

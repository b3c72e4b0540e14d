"""What every table of a run file has in common."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import cache
from typing import Annotated, Any, Self, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, TypeAdapter, model_validator
from pydantic_core import PydanticCustomError

from jaxesg.errors import suggestion
from jaxesg.io.cells import DecimalMark, TimeUnit, parse_number, parse_tenor, split_period
from jaxesg.io.dates import DateOrder
from jaxesg.io.layout import Layout

T = TypeVar("T")


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]
Several = Annotated[list[float], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]

_TIME_COLUMNS = ("maturity", "expiry", "tenor", "term", "elapsed", "premium_term", "entry_age", "age")
WINDOWS_PATHS = "write Windows paths with / or in 'single quotes'"


def refusal(problem: str, key: str = "") -> PydanticCustomError:
    """The error for a validator to raise, about its value or about a `key` within it."""
    return PydanticCustomError("refused", "{problem}", {"problem": problem, "key": key})


class _NamedFile(str):
    """Text that is the path of an input file."""


def _file_name(name: str) -> str:
    if not name.strip():
        raise refusal("must name a file")
    # In double quotes, TOML turns the backslash in data\new.csv into a control character.
    if any(character < " " for character in name):
        raise refusal(f"cannot be {name!r}: {WINDOWS_PATHS}")
    return _NamedFile(name)


FileName = Annotated[str, AfterValidator(_file_name)]


def named_files(table: object, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The dotted key and the value of each `FileName`, however deep in a section."""
    entries = table.items() if isinstance(table, dict) else table if isinstance(table, BaseModel) else ()
    for key, value in entries:
        if isinstance(value, _NamedFile):
            yield prefix + key, value
        yield from named_files(value, f"{prefix}{key}.")


def dotted(value: Any) -> Any:
    """Nested tables as one table with dotted keys. Anything else stays as it is."""
    if not isinstance(value, dict):
        return value
    names: dict[str, Any] = {}
    for key, item in value.items():
        inner = dotted(item)
        names |= {f"{key}.{k}": v for k, v in inner.items()} if isinstance(item, dict) else {key: item}
    return names


def _iso_day(value: object) -> str:
    try:
        return date.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise refusal(f"must be a date such as 2024-12-31, but is {str(value)!r}") from None


# TOML's own date or the same in quotes. It is kept as text, so that a run can be written as JSON.
Day = Annotated[str, BeforeValidator(_iso_day)]


def _sheet_names(value: object) -> object:
    names = value.values() if isinstance(value, dict) else [value]
    if not all(isinstance(name, str) for name in names):
        raise refusal(f"must be a sheet's name in quotes, but is {value!r}")
    return value


def _heading(value: object) -> object:
    if isinstance(value, str) or (type(value) is int and value >= 1):
        return value
    raise refusal(f"must be a heading in quotes or a position from 1, but is {value!r}")


# A column, by its heading or its position.
Heading = Annotated[str | int, BeforeValidator(_heading)]


def _time_units(value: object) -> object:
    for unit in value.values() if isinstance(value, dict) else [value]:
        if unit not in get_args(TimeUnit):
            raise refusal(f"cannot be {unit!r}: {suggestion(str(unit), get_args(TimeUnit))}")
    return value


def _tenor_years(tenor: object) -> float:
    number, periods = split_period(str(tenor))
    years = parse_tenor(str(tenor)) or (parse_number(number, ".") or 0.0) / periods
    if years <= 0:
        raise refusal(f'must be a tenor such as "6M", or a number of years, but is {tenor!r}')
    return years


def _as_texts(value: object) -> object:
    """Numbers and dates as a cell would spell them, also within lists and tables."""
    if isinstance(value, dict):
        return {key: _as_texts(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_texts(item) for item in value]
    return str(value) if isinstance(value, int | float | date) else value


def _row_choices(value: object) -> object:
    for key, choice in dotted(value).items() if isinstance(value, dict) else ():
        if isinstance(choice, list):
            raise refusal("must be one value", key)
    return _as_texts(value)


def _marks(value: object) -> object:
    return _as_texts(value if isinstance(value, list) else [value])


@cache
def parameters_of(builder: Callable[..., object]) -> Mapping[str, inspect.Parameter]:
    """The arguments of a class or a function."""
    return inspect.signature(builder, eval_str=True).parameters


class Section(BaseModel):
    """A table of the run file. Nothing is coerced, and an unknown key is an error."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: object) -> object:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise refusal(f"is an unknown key: {suggestion(key, cls.model_fields)}", key)
        return data

    def given(self, *keys: str) -> dict[str, Any]:
        """The values of those keys, or of all, that are not None."""
        return self.model_dump(include=set(keys) or None, exclude_none=True)

    def arguments(self, builder: Callable[..., object]) -> dict[str, Any]:
        """The keys that a class or a function takes, with lists as tuples."""
        keys = {key: value for key, value in self.given().items() if key in parameters_of(builder)}
        return {key: tuple(value) if isinstance(value, list) else value for key, value in keys.items()}

    def build(self, builder: Callable[..., T], /, **others: object) -> T:
        """Call it with those keys. `others` are further arguments, or stand in for keys."""
        return builder(**self.arguments(builder) | others)


class TableSection(Section):
    """A section that names tables. Where it names several, `sheet` and `rows` can differ by key."""

    decimal: DecimalMark | None = None
    sheet: Annotated[str | dict[str, str] | None, BeforeValidator(_sheet_names)] = None
    columns: dict[str, Heading] | None = None
    rows: Annotated[dict[str, str | dict[str, str]] | None, BeforeValidator(_row_choices)] = None
    date_order: DateOrder | None = None
    time_unit: Annotated[TimeUnit | dict[str, TimeUnit] | None, BeforeValidator(_time_units)] = None
    tenor_of: dict[str, Annotated[float, BeforeValidator(_tenor_years)]] | None = None
    missing: Annotated[list[str] | None, BeforeValidator(_marks)] = None
    check_outliers: bool | None = None

    @model_validator(mode="after")
    def _keys_of_known_files(self) -> Self:
        keys = [f"sheet.{key}" for key in self.sheet] if isinstance(self.sheet, dict) else []
        keys += [f"rows.{key}" for key, value in (self.rows or {}).items() if isinstance(value, dict)]
        for key in keys:
            if not isinstance(self.given().get(key.partition(".")[2]), str):
                raise refusal("names no file of this section", key)
        for name in self.time_unit if isinstance(self.time_unit, dict) else ():
            if name not in _TIME_COLUMNS:
                raise refusal(
                    f"is no column of times: {suggestion(name, _TIME_COLUMNS)}", f"time_unit.{name}"
                )
        return self

    def layout(self, key: str, valuation_date: date | None = None) -> Layout:
        """How to read the table that `key` names."""
        rows = self.rows or {}
        shared = {heading: value for heading, value in rows.items() if isinstance(value, str)}
        return Layout(
            decimal=self.decimal,
            sheet=self.sheet.get(key) if isinstance(self.sheet, dict) else self.sheet,
            columns=self.columns or {},
            rows=shared | own if isinstance(own := rows.get(key), dict) else shared,
            date_order=self.date_order,
            time_unit=self.time_unit,
            tenor_of=self.tenor_of or {},
            missing=self.missing or (),
            check_outliers=self.check_outliers is not False,
            valuation_date=valuation_date,
        )


def _one_or_several(value: object) -> object:
    # Left to itself, a union would complain once for each of its members.
    kind = list[float] if isinstance(value, list) else float
    return TypeAdapter(kind, config=Section.model_config).validate_python(value)


OneOrSeveral = Annotated[float | list[float], BeforeValidator(_one_or_several)]

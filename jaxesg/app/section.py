"""What every table of a run file has in common."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator
from pydantic_core import PydanticCustomError

from jaxesg.errors import suggestion


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]
Several = Annotated[list[float], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]

WINDOWS_PATHS = "write Windows paths with / or in 'single quotes'"


def refusal(problem: str, key: str = "") -> PydanticCustomError:
    return PydanticCustomError("refused", "{problem}", {"problem": problem, "key": key})


def _file_name(name: str) -> str:
    if not name.strip():
        raise refusal("must name a file")
    # In double quotes, TOML turns the backslash in data\new.csv into a control character.
    if any(character < " " for character in name):
        raise refusal(f"cannot be {name!r}: {WINDOWS_PATHS}")
    return name


FileName = Annotated[str, AfterValidator(_file_name)]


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
        return self.model_dump(include=set(keys) or None, exclude={"model"}, exclude_none=True)

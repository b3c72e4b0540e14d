"""Conversion and range checks of arguments. Traced values pass unchecked, so that jit and grad work."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxesg.errors import InputError, ParameterError

Numbers: TypeAlias = ArrayLike | Sequence[float]
Matrix: TypeAlias = ArrayLike | Sequence[Sequence[float]]
Floats: TypeAlias = NDArray[np.float64]


def is_traced(*trees: object) -> bool:
    """Whether any value is being transformed by JAX, and so cannot be looked at."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def require(name: str, values: Numbers, holds: ArrayLike, problem: str) -> None:
    """Refuse the first of `values` for which `holds` is false."""
    failed = np.flatnonzero(~np.asarray(holds, dtype=bool))
    if failed.size:
        entries = np.ravel(np.asarray(values))
        position = int(failed[0])
        place = position if np.ndim(holds) else None
        raise ParameterError(name, f"{problem}, but is {entries[position]:g}", place)


def concrete(
    name: str,
    value: Numbers | Matrix,
    *,
    above: float | None = None,
    low: float | None = None,
    high: float | None = None,
    whole: bool = False,
) -> Floats:
    """`value` as a finite NumPy array that is greater than `above` and within [`low`, `high`]."""
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ParameterError(name, f"must be numeric, but is {value!r}") from None
    require(name, array, np.isfinite(array), "must be finite")
    if above is not None:
        require(name, array, array > above, f"must be greater than {above:g}")
    if low is not None and high is not None:
        require(name, array, (array >= low) & (array <= high), f"must lie in [{low:g}, {high:g}]")
    elif low is not None:
        problem = "must not be negative" if low == 0 else f"must be at least {low:g}"
        require(name, array, array >= low, problem)
    elif high is not None:
        require(name, array, array <= high, f"must be at most {high:g}")
    if whole:
        require(name, array, array == np.round(array), "must be a whole number")
    return array


def with_gaps(name: str, value: Numbers | None, *, low: float, whole: bool = False) -> Floats:
    """As `concrete`, but an entry may be left out as NaN, and all of them as None."""
    try:
        array = np.asarray(np.nan if value is None else value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ParameterError(name, f"must be numeric, but is {value!r}") from None
    concrete(name, np.where(np.isnan(array), low, array), low=low, whole=whole)
    return array


def names(name: str, value: str | Sequence[str]) -> NDArray[np.str_]:
    """`value` as an array of strings."""
    array = np.asarray(value, dtype=object)
    if not all(isinstance(entry, str) for entry in array.flat):
        raise ParameterError(name, f"must be a name or a list of names, but is {value!r}")
    return array.astype(str)


def same_length(columns: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The columns of a table, with those of a single value repeated."""
    size = max(column.size for column in columns.values())
    for name, column in columns.items():
        if column.size not in (1, size) or not column.size:
            raise ParameterError(name, f"must have 1 or {size} values, not {column.size}")
    return {name: np.broadcast_to(np.ravel(column), size) for name, column in columns.items()}


def parameter(
    name: str,
    value: Numbers | Matrix,
    *,
    shape: tuple[int, ...] | None = (),
    above: float | None = None,
    low: float | None = None,
    high: float | None = None,
) -> Array:
    """`value` as a checked float64 JAX array of the given shape. A shape of None admits any."""
    if is_traced(value):
        array = jnp.asarray(value, dtype=jnp.float64)
    else:
        checked = concrete(name, value, above=above, low=low, high=high)
        # Sending a number to the device costs more than all the checks.
        ready = isinstance(value, jax.Array) and value.dtype == np.float64 and not value.weak_type
        array = cast(Array, value) if ready else jax.device_put(checked)
    if shape is None or array.shape == shape:
        return array
    if array.size == 1 == np.prod(shape):
        return array.reshape(shape)
    wanted = " x ".join(map(str, shape or (1,)))
    raise ParameterError(name, f"must have {wanted} value{'s' * (wanted != '1')}, not {array.size}")


def count(name: str, value: int, *, low: int = 1, high: int) -> int:
    """`value` as a whole number within [`low`, `high`]."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise ParameterError(name, f"must be a whole number, but is {value!r}")
    if not low <= value <= high:
        raise ParameterError(name, f"must lie in [{low:,}, {high:,}], but is {value:,}")
    return int(value)


def require_finite(what: str, tree: object) -> None:
    """Stop a NaN or an infinity from leaving a computation as if it were a result."""
    if not is_traced(tree) and not all(np.isfinite(x).all() for x in jax.tree.leaves(tree)):
        raise InputError(
            f"{what} overflowed or became undefined: "
            "check the size of the volatilities and risk premia, or take shorter steps"
        )

"""Skipping work by a choice that is the same on every path."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array

Result = TypeVar("Result")


def shortcut_on_cpu(
    suffices: Array, shortcut: Callable[..., Result], general: Callable[..., Result], *operands: Array
) -> Result:
    """`general` of the operands, or on the CPU a `shortcut` to the same result where it `suffices`.

    A GPU would have to send the choice to the host at every step, which costs more than it saves.
    """
    result: Result = jax.lax.platform_dependent(
        *operands, cpu=lambda *same: jax.lax.cond(suffices, shortcut, general, *same), default=general
    )
    return result

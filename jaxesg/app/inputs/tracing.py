"""Tracing what a piece of work rests on: the inputs that it reads, and the warnings that it raises."""

import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from jaxesg.errors import JaxesgWarning, Notice, OfPremia, PremiaWarning

PREMIA = "premia"
"""A result rests on this if it depends on the real-world measure."""
AS_GIVEN = "as given"
"""A result rests on this if it is about the file's parameters, and does not take them to be fitted."""


@dataclass
class Trace:
    """`used` has the names of inputs. `raised` leaves out what an inner trace has caught."""

    used: set[str] = field(default_factory=set)
    raised: list[str] = field(default_factory=list)


_current: ContextVar[Trace | None] = ContextVar("trace", default=None)


def rests_on(*names: str) -> None:
    """Note that the work in hand depends on these."""
    if (trace := _current.get()) is not None:
        trace.used.update(names)


def rests_on_measure(measure: str) -> None:
    """Note that the work in hand depends on the risk premia, if its measure is real-world."""
    if measure == "real-world":
        rests_on(PREMIA)


@contextmanager
def tracing() -> Iterator[Trace]:
    """Trace a block. Its warnings are still issued, under the caller's filters, when it ends."""
    trace, show = Trace(), warnings.showwarning
    held: list[tuple[JaxesgWarning, str, int]] = []

    def hold(message: Any, category: Any, filename: str, lineno: int, *rest: Any, **more: Any) -> None:
        if isinstance(message, JaxesgWarning) and not isinstance(message, Notice):
            held.append((message, filename, lineno))
        else:
            show(message, category, filename, lineno, *rest, **more)

    token = _current.set(trace)
    try:
        with warnings.catch_warnings(action="always", category=JaxesgWarning):
            warnings.showwarning = hold
            yield trace
    finally:
        _current.reset(token)
    rests_on(*trace.used)
    for message, filename, lineno in {str(one[0]): one for one in held}.values():
        if not message.traced:
            message.traced = True
            trace.raised.append((OfPremia if isinstance(message, PremiaWarning) else str)(message))
        warnings.warn_explicit(message, type(message), filename, lineno)


def relevant(sentences: Iterable[str], used: Collection[str]) -> list[str]:
    """Those that concern work which rests on `used`."""
    return [text for text in sentences if PREMIA in used or not isinstance(text, OfPremia)]

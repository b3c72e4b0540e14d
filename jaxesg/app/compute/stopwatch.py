"""Timing that tells compilation from work."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import jax.monitoring


@dataclass
class Elapsed:
    """Seconds on the clock. They are set when the timed block ends."""

    working: float = 0.0
    compiling: float = 0.0


@contextmanager
def stopwatch() -> Iterator[Elapsed]:
    """Time a block. Compiling covers tracing, lowering and loading from the cache."""
    spans: list[tuple[float, float]] = []

    def note(event: str, start_time: float, end_time: float, **_: str | int) -> None:
        if event.startswith("/jax/core/compile/"):
            spans.append((start_time, end_time))

    elapsed, start = Elapsed(), time.time()
    jax.monitoring.register_event_time_span_listener(note)
    try:
        yield elapsed
    finally:
        jax.monitoring.unregister_event_time_span_listener(note)
    reached = start
    for opened, closed in sorted(spans):  # they nest and overlap
        elapsed.compiling += max(closed - max(opened, reached), 0.0)
        reached = max(reached, closed)
    elapsed.working = time.time() - start - elapsed.compiling

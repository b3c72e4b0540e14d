"""Further risk-neutral paths that step to any expiry, for what the scenarios cannot price."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.pricing.instrument import AbstractInstruments
from jaxesg.risk.estimate import Estimate, Moments
from jaxesg.simulation.chunks import in_batches, observations
from jaxesg.simulation.engine import on_every_path
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.market import Market
from jaxesg.simulation.noise import Noise, Stream
from jaxesg.simulation.scenarios import as_scenarios
from jaxesg.simulation.settings import Settings, StoredSettings
from jaxesg.simulation.stepper import State
from jaxesg.validation.samples import exercise_values

# One step to an expiry of a week would say little of the smile.
_FEWEST_STEPS = 8
_DRAWS_AT_ONCE = 256


def steps_per_year_until(expiry: float, settings: Settings) -> int:
    """The fewest steps a year that auxiliary paths take on their way to an expiry."""
    return max(settings.steps_per_year, math.ceil(_FEWEST_STEPS / expiry))


class AuxiliaryPaths:
    """Paths with the scheme and the seed of `settings`, on noise that its scenarios do not use.

    They are antithetic pairs, unless its paths are independent.
    """

    def __init__(
        self, economy: Economy, batches: Sequence[AbstractInstruments], settings: Settings
    ) -> None:
        self._economy, self._batches, self._settings = economy, batches, settings
        self._per_draw = 1 if settings.sampler == "pseudo" else 2
        expiries = sorted({expiry for batch in batches for expiry in batch.expiry})
        terms = {f"{term:g}": term for batch in batches for term in batch.terms}
        self._dates = StoredSettings(dates=tuple(expiries), terms=tuple(sorted(terms.values())))
        # Parameters that depend on time mostly change at whole years.
        self._stops = sorted({*expiries, *map(float, range(math.ceil(max(expiries, default=0))))})
        self._advance: Callable[..., Any] = _at_any_length

    def exercise_values(self, first: int, paths: int) -> list[Floats]:
        """For each batch, the deflated value of exercising each instrument on these paths."""
        if not self._batches:
            return []
        start, skipped = divmod(first, self._per_draw)
        draws = start + np.arange(math.ceil((skipped + paths) / self._per_draw))
        by_draw = in_batches(self._exercise_values, draws, _DRAWS_AT_ONCE)
        require_finite("the auxiliary paths", by_draw)
        return [values.reshape(-1, values.shape[-1])[skipped : skipped + paths] for values in by_draw]

    def prices(self) -> Estimate[Floats]:
        """The prices of all the instruments, on as many paths as the scenarios have."""
        paths, size = self._settings.paths, _DRAWS_AT_ONCE * self._per_draw
        chunks = (self.exercise_values(n, min(size, paths - n)) for n in range(0, paths - 1, size))
        moments = (Moments.of(observations(np.hstack(x).clip(0.0), self._per_draw)) for x in chunks)
        total = sum(moments, next(moments))
        return Estimate(total.mean, total.se)

    def _exercise_values(self, draws: NDArray[np.int64]) -> list[Floats]:
        settings, terms = self._settings, np.array(self._dates.terms)
        # The scenarios have the parent 0.
        sampling = Stream.SCENARIOS, self._per_draw == 2, settings.noise == "float64"
        noise = Noise(np.uint64(settings.seed), draws, np.ones((), int), *sampling)  # type: ignore[arg-type]
        state, taken, markets = _start(self._economy, noise.paths), 0, []
        for begin, end in pairwise(self._stops):
            steps = max(math.ceil((end - begin) * steps_per_year_until(end, settings) - 1e-9), 1)
            leg = self._economy, noise, state, terms, begin, taken, steps, (end - begin) / steps
            try:
                state, market = self._advance(*leg, settings.scheme)
            except jax.errors.JAXTypeError:
                self._advance = _at_fixed_length
                state, market = self._advance(*leg, settings.scheme)
            taken += steps
            if end in self._dates.times:
                markets.append(market)
        seen = jax.tree.map(lambda *dates: np.stack(dates, axis=1), *markets)
        scenarios = as_scenarios(seen, self._dates)
        values = (
            np.asarray(exercise_values(self._economy, batch, scenarios)) for batch in self._batches
        )
        return [x.reshape(len(draws), self._per_draw, -1) for x in values]


def _starting_state(economy: Economy, paths: int) -> State:
    return on_every_path(economy.initial_state(), paths)


def _advanced(
    economy: Economy,
    noise: Noise,
    state: State,
    terms: Array,
    begin: Array,
    taken: Array,
    steps: Array,
    length: float,
    scheme: str | None,
) -> tuple[State, Market]:
    """The state after some further steps, and the market then."""
    # Steppers hold their length as a static field. A traced one is safe here, because the stepper
    # never leaves this trace, and it lets one compilation serve every expiry.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A JAX array is being set as static")
        stepper = economy.stepper(scheme, length, "risk-neutral")
    step_paths = jax.vmap(stepper.step, (-1, -1, None), -1, axis_size=noise.paths)

    def step(number: Array, loop: tuple[State, Array]) -> tuple[State, Array]:
        moved = step_paths(loop[0], noise.unpack(loop[1], stepper.normals), begin + number * length)
        return moved, noise.draw(taken + number + 1, stepper.normals)

    state, _ = jax.lax.fori_loop(
        0, steps, step, (state, noise.draw(jnp.asarray(taken), stepper.normals))
    )
    market = jax.vmap(economy.observer(begin + steps * length, terms), -1, -1, axis_size=noise.paths)(
        state
    )
    return state, jax.tree.map(noise.in_path_order, replace(market, factors={}, curves={}))


_start = Kernel(_starting_state, kind="small", static=("paths",))
_at_any_length = Kernel(_advanced, static=("scheme",))
# For a stepper that needs its length as a plain number.
_at_fixed_length = Kernel(_advanced, static=("length", "scheme"))

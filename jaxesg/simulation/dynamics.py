"""What the engine needs of anything that it simulates."""

from abc import abstractmethod
from typing import Any, Generic, TypeVar

import equinox as eqx
from jax import Array

from jaxesg.simulation.schemes import SCHEMES
from jaxesg.simulation.stepper import AbstractStepper, Measure, State

Seen_co = TypeVar("Seen_co", covariant=True)


class AbstractObserver(eqx.Module, Generic[Seen_co]):
    """Turns a path's state into what is seen at one date. It holds all that depends on the date."""

    @abstractmethod
    def __call__(self, state: State) -> Seen_co:
        """What is seen in this state."""


class AbstractDynamics(eqx.Module):
    """A start, steppers and observers. The state has one layout under every scheme and measure."""

    @property
    def schemes(self) -> tuple[str, ...]:
        """Every scheme that it can be stepped with."""
        return tuple(SCHEMES)

    def check_horizon(self, years: int) -> None:
        """Warn if paths this long mean nothing. Called on concrete values only.

        Args:
            years: the length of the paths.
        """

    @abstractmethod
    def initial_state(self) -> State:
        """The state today."""

    @abstractmethod
    def stepper(self, scheme: str | None, length: float, measure: Measure) -> AbstractStepper:
        """A stepper for steps of one length.

        Args:
            scheme: one of `schemes`, or None for the default.
            length: the length of a step, in years.
            measure: `risk-neutral` or `real-world`.
        """

    @abstractmethod
    def observer(self, time: Array, terms: Array) -> AbstractObserver[Any]:
        """What turns a state into what is seen at one date.

        Args:
            time: the date, in years.
            terms: the remaining terms of any bonds that it prices, in years.
        """

"""The contract between a model and the engine."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import equinox as eqx
from jax import Array

Measure: TypeAlias = Literal["risk-neutral", "real-world"]
# Any pytree of arrays. Scalars are fastest: each becomes one contiguous array over the paths.
State: TypeAlias = Any
Normals: TypeAlias = Sequence[Array]


class AbstractStepper(eqx.Module):
    """Advances one path by one step of a fixed length.

    Whatever depends only on the parameters and the step length is computed when it is built.
    """

    @property
    @abstractmethod
    def normals(self) -> int:
        """How many independent standard normals a step takes."""

    @property
    @abstractmethod
    def drivers(self) -> int:
        """How many of the first normals are Brownian increments, over the root of the step length."""

    @abstractmethod
    def step(self, state: State, normals: Normals, time: Array) -> State:
        """The state at the end of the step that starts at `time`.

        Args:
            state: the state of one path.
            normals: independent standard normals, one scalar each, the drivers first.
            time: the start of the step, in years.
        """

    def check(self) -> None:
        """Refuse a step length at which the scheme breaks down. Called on concrete values only."""


class AbstractStepperWrapper(AbstractStepper):
    """A stepper that passes all its noise on to `inner`. A subclass gives `step`."""

    inner: AbstractStepper

    @property
    def normals(self) -> int:
        return self.inner.normals

    @property
    def drivers(self) -> int:
        return self.inner.drivers

    def check(self) -> None:
        self.inner.check()

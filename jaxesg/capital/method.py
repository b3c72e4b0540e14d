"""The contract between a capital method and `scr`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

from jaxesg.capital.horizon import Horizon, Outer
from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import Floats, concrete, count
from jaxesg.risk.estimate import Estimate

KeyPairs = tuple[tuple[str, str], ...]

FEWEST_TAIL_SCENARIOS = 5
MOST_OUTER = 100_000_000


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What a method found out about own funds in one year. Amounts are of that date.

    Attributes:
        quantile: their lower quantile, with its standard error.
        outer: scenarios that describe their whole distribution.
        funds: the method's value in each.
        weights: the probability of each; None if they are equally likely.
        bias: an estimate of how far the quantile is too low, which its standard error leaves out.
        inner_se: the standard error of one revaluation near the quantile.
        own_funds: today's own funds, if the method has valued them more accurately.
        proxy: own funds as a function of rows of risk factors or of states, if the method has one.
        details: its own figures, as plain values that JSON can hold.
        warnings: reasons not to trust the result.
    """

    quantile: Estimate[float]
    outer: Outer
    funds: Floats
    weights: Floats | None = None
    bias: float = 0.0
    inner_se: float = 0.0
    own_funds: Estimate[float] | None = None
    proxy: Callable[[Floats], Floats] | None = None
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class AbstractMethod(ABC):
    """A way to the quantile. Its fields are keys of a run file's `capital` section.

    Attributes:
        name: what a run file calls it.
        is_proxy: whether it values the outer scenarios by a fitted function, and not by inner paths.
        multiplied_keys: the pairs of its fields whose product is a number of inner paths that it spends.
    """

    name: ClassVar[str]
    is_proxy: ClassVar[bool] = False
    multiplied_keys: ClassVar[KeyPairs] = ()

    outer: int = 10_000
    inner: int = 256
    confidence: float = 0.995

    def __post_init__(self) -> None:
        count("outer", self.outer, high=MOST_OUTER)
        count("inner", self.inner, low=4, high=10_000_000)
        if not 0.5 <= concrete("confidence", self.confidence) < 1:
            raise ParameterError("confidence", f"must lie in [0.5, 1), but is {self.confidence:g}")
        if self.outer < self.fewest_outer:
            raise ParameterError(
                "outer",
                f"must be at least {self.fewest_outer:,} for a confidence of {self.confidence:g}, so "
                f"that {FEWEST_TAIL_SCENARIOS} scenarios lie in the tail, but is {self.outer:,}",
            )

    @property
    def level(self) -> float:
        """The probability of own funds below the quantile."""
        return 1 - self.confidence

    @property
    def fewest_outer(self) -> int:
        """The fewest equally likely scenarios that say anything about the quantile."""
        return math.ceil(round(FEWEST_TAIL_SCENARIOS / self.level, 3))

    def check_factors(self, factors: int) -> None:  # noqa: B027
        """Raise a `ParameterError` if it cannot cope with so many risk factors. By default it can.

        It is asked before anything is valued. The error gives the reason and the method to use.

        Args:
            factors: the number of risk factors. A method that copes with some copes with fewer.
        """

    @abstractmethod
    def estimate(self, horizon: Horizon) -> Findings:
        """Find the distribution of own funds in one year.

        Args:
            horizon: the book at the one-year horizon, which draws outer scenarios and revalues them.
        """

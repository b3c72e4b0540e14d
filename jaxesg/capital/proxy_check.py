"""A proxy's quantile, and its test against nested simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxesg.capital.horizon import Horizon
from jaxesg.capital.method import AbstractMethod, Findings
from jaxesg.numerics.checks import Floats, count, require_finite
from jaxesg.risk.quantile import quantile, quantile_rank


@dataclass(frozen=True, kw_only=True)
class AbstractProxyMethod(AbstractMethod):
    """A method that values the outer scenarios by a function, and revalues a few to test it."""

    validation_points: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        count("validation_points", self.validation_points, low=20, high=1_000_000)

    def findings(
        self, horizon: Horizon, proxy: Callable[[Floats], Floats], details: dict[str, Any]
    ) -> Findings:
        """Value the outer scenarios with `proxy`, which must not have been fitted to them."""
        outer = horizon.outer(self.outer)
        funds = proxy(outer.factors)
        require_finite("the proxy", funds)
        rank = quantile_rank(self.outer, self.level)
        near = np.argsort(funds)[max(rank - self.validation_points // 2, 0) :][: self.validation_points]
        nested = horizon.revalue(outer[near], horizon.draws_for(self.inner))
        return Findings(
            quantile=quantile(funds, self.level),
            outer=outer,
            funds=funds,
            bias=float(np.mean(nested.value - funds[near])),
            proxy=proxy,
            details=details,
        )

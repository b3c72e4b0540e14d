"""The result of `convergence`."""

from dataclasses import dataclass, field
from pathlib import Path

from jaxesg.app.render.json import PREFIXED
from jaxesg.app.render.words import number
from jaxesg.validation.convergence import Convergence
from jaxesg.validation.orders import Bias, Order

# Errors below this are rounding.
NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class FittedOrder:
    """An `Order` without its errors, which the levels hold."""

    value: float | None
    interval: tuple[float, float] | None
    quantity: str | None
    by_quantity: dict[str, float]
    note: str | None

    @property
    def text(self) -> str | None:
        """The order with the half-width of its interval, if there is one."""
        if self.value is None or self.interval is None:
            return None
        # An interval of 0.00 would claim too much.
        return f"{number(self.value, '.2f')} ± {max(self.interval[1] - self.value, 0.01):.2f}"


@dataclass(frozen=True)
class StepError:
    """An error is `resolved` if it stands clear of the noise. If not, only its `bound` is known."""

    error: float
    se: float
    resolved: bool
    bound: float


@dataclass(frozen=True)
class Level:
    step: float
    paths: int
    seconds_per_path: float
    strong: StepError | None
    weak: StepError | None


@dataclass(frozen=True)
class SchemeOrders:
    model: str
    scheme: str
    strong: FittedOrder = field(metadata=PREFIXED)
    weak: FittedOrder = field(metadata=PREFIXED)
    bias: Bias
    compile_seconds: float
    levels: list[Level]

    @staticmethod
    def of(model: str, scheme: str, found: Convergence) -> "SchemeOrders":
        """One scheme's measurements, arranged by level."""

        def errors(order: Order) -> list[StepError | None]:
            columns = order.errors, order.se, order.resolved, order.bounds
            return list(map(StepError, *columns)) if order.errors else [None] * len(found.steps)

        both = found.strong, found.weak
        strong, weak = (
            FittedOrder(o.value, o.interval, o.quantity, o.by_quantity, o.note or None) for o in both
        )
        levels = map(Level, found.steps, found.paths, found.seconds, *map(errors, both))
        return SchemeOrders(model, scheme, strong, weak, found.bias, found.compile_seconds, list(levels))


@dataclass(frozen=True)
class Study:
    orders: list[SchemeOrders]
    remarks: list[str]
    pictures: list[Path]

    @property
    def warnings(self) -> list[str]:
        return [
            f"{row.model} {row.scheme} converges to the wrong mean of {', '.join(row.bias.wrong_limit)}"
            for row in self.orders
            if row.bias.wrong_limit
        ]

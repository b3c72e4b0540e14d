"""Sensitivities: changes to an economy, written as `rates.sigma * 1.25` or `rates.x1 + 0.005`.

A name is a parameter, or a factor of the rates. A moved factor moves the curve, as in Zheng (2018,
section 8.4.2); after a change of `rates.x0` the model would be fitted to the old curve again.
A changed `spot` is a jump of the index, which its total return shares.
"""

import re
from typing import NamedTuple

import numpy as np

from jaxesg.capital.horizon import Horizon
from jaxesg.capital.replicating.simulator import PoolSimulator
from jaxesg.errors import ParameterError, require_choice

_CHANGE = re.compile(r"\s*([\w.-]+?)\s*([-+*])\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*")
_RATE_MOVE = 0.005
_LARGEST_MOVE = 0.1


class Change(NamedTuple):
    """The named value becomes `times` itself, `plus` a constant."""

    name: str
    times: float
    plus: float


def parse(sensitivity: str) -> list[Change]:
    """The changes of one sensitivity, between which stand commas."""
    changes = []
    for part in str(sensitivity).split(","):
        if not (found := _CHANGE.fullmatch(part)):
            raise ParameterError(
                "sensitivity_sets",
                f"cannot hold '{sensitivity}': write a name, one of + - *, and a decimal number, "
                "as in 'rates.sigma * 1.25'",
            )
        name, sign, number = found.groups()
        times, plus = (float(number), 0.0) if sign == "*" else (1.0, float(sign + number))
        changes.append(Change(name, times, plus))
    return changes


def usual_sensitivities(horizon: Horizon) -> list[str]:
    """The paper's, as far as the economy has them: rates up and down, and each model's volatility."""
    parameters = horizon.economy.parameters()
    found = []
    for level in {"rates.x1", "r0"} & {*horizon.state_names, *parameters}:
        floor = np.ravel(parameters.get("rates.x0", parameters.get("r0", np.inf)))[0]
        found += [f"{level} {sign} {_RATE_MOVE}" for sign in ("+-" if floor >= _RATE_MOVE else "+")]
    groups = horizon.economy.volatility_parameters()
    return found + [", ".join(f"{name} * 1.25" for name in group) for group in groups]


def with_sensitivity(base: PoolSimulator, sensitivity: str) -> PoolSimulator:
    """The simulator of the economy after a sensitivity's changes."""
    horizon, rates = base.horizon, base.economy.models.get("rates")
    parameters = {name: np.asarray(value) for name, value in horizon.economy.parameters().items()}
    start = zip(horizon.state_names, base.start, strict=True)
    factors = {name: value for name, value in start if re.fullmatch(r"rates\.x\d+", name)}
    values = parameters | factors
    changed = {}
    for name, times, plus in parse(sensitivity):
        require_choice("sensitivity_sets", name, values)
        changed[name] = values[name] = values[name] * times + plus
    moves = {name: float(changed.pop(name) - factors[name]) for name in factors if name in changed}
    try:
        for name, move in moves.items():
            if abs(move) > _LARGEST_MOVE:
                raise ParameterError(name, f"moves by {move:g}, but 50 basis points are 0.005")
            if values[name] < 0 and rates is not None and rates.has_square_roots:
                raise ParameterError(name, f"must not be negative, but is {values[name]:g}")
        for name in [name for name in changed if name.endswith("spot")]:
            moves |= _index_move(name, changed.pop(name) / parameters[name], horizon.state_names)
        return PoolSimulator(horizon, horizon.economy.with_parameters(changed), moves)
    except ParameterError as error:
        raise ParameterError("sensitivity_sets", f"cannot hold '{sensitivity}': {error}") from None


def _index_move(spot: str, ratio: float, state_names: tuple[str, ...]) -> dict[str, float]:
    if ratio <= 0:
        raise ParameterError(spot, "must stay positive")
    for entry, move in (("excess", ratio - 1), ("log_excess", np.log(ratio))):
        if (name := spot.removesuffix("spot") + entry) in state_names:
            return {name: float(move)}
    raise ParameterError(spot, "cannot be changed in this economy")

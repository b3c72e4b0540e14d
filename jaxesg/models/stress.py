"""Instant changes to an economy's inputs, after which it is fitted to its curve as exactly as before."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar, get_args

import jax
import numpy as np

from jaxesg.curves.base import AbstractCurve, Shock
from jaxesg.curves.shocked import ShiftedCurve, ShockedCurve
from jaxesg.errors import InputError, ParameterError, require_choice, suggestion
from jaxesg.models.base import ByTerm, Vector
from jaxesg.models.term_structure import checked_by_term
from jaxesg.numerics.checks import Floats, Numbers, concrete
from jaxesg.regulation.rules import Rules
from jaxesg.simulation.market import AbstractEconomy

AnyEconomy = TypeVar("AnyEconomy", bound=AbstractEconomy)

# To the end of the longest bond at the longest horizon.
_YEARS = np.arange(1.0, 301.0)
_SHIFT_BOUNDS = -0.1, 0.1
_WHOLE_ECONOMY = "cannot apply to a model that is a whole economy: give its parameters"


@dataclass(frozen=True, kw_only=True)
class Stress:
    """A stress. With the same `Settings`, the stressed economy is simulated on the same noise.

    The exception is the sampler `sobol` with the construction `pca`, which adapts to the economy.

    Attributes:
        curve_shock: the standard formula's `up` or `down`.
        curve_shift: added to the annually compounded zero rates, after any shock, in [-0.1, 0.1]: one
            number, or one for each of `curve_terms`, linear between them and flat beyond.
        curve_terms: the rising terms of those shifts, in years.
        volatility_factor: by model, what multiplies the volatility of `rates`, `inflation` or an index.
        level_factor: by index, what multiplies its price today. Its total return still starts at 1.
        parameters: new values, by the names of `economy.parameters()`. The factors apply to these.

    Examples:
        >>> Stress(curve_shock="up", level_factor={"equity": 0.61}).apply(economy)
    """

    curve_shock: Shock | None = None
    curve_shift: ByTerm | None = None
    curve_terms: Vector | None = None
    volatility_factor: Mapping[str, float] = field(default_factory=dict)
    level_factor: Mapping[str, float] = field(default_factory=dict)
    parameters: Mapping[str, ByTerm] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.curve_shock is not None:
            require_choice("curve_shock", self.curve_shock, get_args(Shock))
        if self.curve_shift is not None:
            self._yearly_shifts()
        elif self.curve_terms is not None:
            raise ParameterError("curve_terms", "has no meaning without curve_shift")
        for kind in ("volatility_factor", "level_factor"):
            for name, factor in getattr(self, kind).items():
                if not 0 < concrete(f"{kind}.{name}", factor) <= 10:
                    advice = "1.25 is a rise of 25%, and 0.75 a fall"
                    raise ParameterError(
                        f"{kind}.{name}", f"must lie in (0, 10], but is {factor:g}: {advice}"
                    )

    def apply(
        self, economy: AnyEconomy, basic_curve: AbstractCurve | None = None, rules: Rules | str = "2016"
    ) -> AnyEconomy:
        """The stressed economy.

        Args:
            economy: the economy before the stress.
            basic_curve: the curve without its volatility adjustment, by which `curve_shock` is sized.
                It is needed only if the curve was built from rates that already had the adjustment.
            rules: the regime whose shock `curve_shock` is, or its name.
        """
        for name in self.parameters:
            _require_known("parameters", name, economy.parameters())
        with _blaming("parameters"):
            economy = economy.with_parameters(self.parameters)
        for name, factor in self.volatility_factor.items():
            economy = _multiplied(economy, f"volatility_factor.{name}", factor, _powers(economy, name))
        for name, factor in self.level_factor.items():
            _require_known("level_factor", name, economy.index_names)
            keys = (f"{name}.spot", f"{name}_spot", "spot")
            spot = next(key for key in keys if key in economy.parameters())
            economy = _multiplied(economy, f"level_factor.{name}", factor, {spot: 1})
        if self.curve_shock is None and self.curve_shift is None:
            return economy
        if (curve := economy.given_curve) is None:
            raise ParameterError("curve_shock" if self.curve_shock else "curve_shift", _WHOLE_ECONOMY)
        if self.curve_shock is not None:
            if basic_curve is None or curve.without_adjustment() is not curve:
                curve = curve.shocked(self.curve_shock, rules)
            else:
                curve = ShockedCurve(curve, self.curve_shock, basic_curve, Rules.of(rules))
        if self.curve_shift is not None:
            curve = ShiftedCurve(curve, jax.device_put(self._yearly_shifts()))
        return economy.with_curve(curve)

    def _yearly_shifts(self) -> Floats:
        assert self.curve_shift is not None
        shifts, terms = checked_by_term(
            "curve_shift", self.curve_shift, self.curve_terms, _SHIFT_BOUNDS, "curve_terms"
        )
        return np.interp(_YEARS, _YEARS[:1] if terms is None else terms, np.ravel(np.asarray(shifts)))


def _powers(economy: AbstractEconomy, name: str) -> dict[str, Numbers]:
    if not economy.models:
        raise ParameterError("volatility_factor", _WHOLE_ECONOMY)
    _require_known("volatility_factor", name, economy.models)
    model = economy.models[name]
    if not model.volatility_powers:
        advice = "give its parameters" if model.parameters() else "it has no volatility"
        raise ParameterError(f"volatility_factor.{name}", f"cannot apply to this model: {advice}")
    return {f"{name}.{key}": power for key, power in model.volatility_powers.items()}


def _multiplied(
    economy: AnyEconomy, key: str, factor: float, powers: Mapping[str, Numbers]
) -> AnyEconomy:
    old = economy.parameters()
    with _blaming(key):
        return economy.with_parameters(
            {
                name: np.asarray(old[name]) * np.power(float(factor), power)
                for name, power in powers.items()
            }
        )


def _require_known(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise ParameterError(f"{kind}.{name}", f"is not in this economy: {suggestion(name, known)}")


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ParameterError(key, f"cannot be applied, since then {error}") from None

"""The balance sheet under stresses of the economy, and its change from the base."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxesg.insurance.detailed_valuation import CertainPath
from jaxesg.insurance.liability import AbstractLiability
from jaxesg.insurance.valuation import SHORTER_STEPS, Valuation, balance_sheet, draw_values, forward_path
from jaxesg.risk.estimate import Estimate, Moments
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings


@dataclass(frozen=True)
class StressedValuation:
    """The balance sheet just after a stress. Each change is the stressed less the base figure.

    The standard error of a change is that of the differences on common noise.

    Attributes:
        valuation: the stressed balance sheet, of the assets that were held before the stress.
        assets_change: the change in their market value, which is exact.
        own_funds_change: the change in own funds: negative for a loss.
        best_estimate_change: the change in the best estimate.
    """

    valuation: Valuation
    assets_change: float
    own_funds_change: Estimate[float]
    best_estimate_change: Estimate[float]


def value_stresses(
    economy: AbstractEconomy,
    stresses: Mapping[str, AbstractEconomy],
    liability: AbstractLiability,
    settings: Settings,
    progress: Progress | None = None,
) -> dict[str, StressedValuation]:
    """The balance sheet in each of the economies `stresses`, of the assets that are held in `economy`.

    A plan holds no curve, so one compilation of the paths serves the base and every stress that keeps
    the shapes of the parameters.
    """
    settings.require_standard_errors()
    held = liability.held_at(economy)
    base = draw_values(economy, held, settings, progress)

    def under(name: str, stressed: AbstractEconomy) -> StressedValuation:
        draws, revalued = draw_values(stressed, held, settings, progress), held.held_at(stressed)
        assets = float(revalued.assets)
        moments = Moments.of(np.stack([*draws, draws.own_funds + draws.best_estimate - assets], axis=1))
        forward = CertainPath.along(revalued, forward_path(stressed, revalued)).values
        remedy = f"That was under the stress '{name}'. {SHORTER_STEPS}"
        valuation = balance_sheet(revalued, moments, forward, settings.paths_per_draw, remedy)
        changes = Moments.of(np.subtract(draws, base).T)
        own_funds, best_estimate, _ = map(Estimate, changes.mean.tolist(), changes.se.tolist())
        return StressedValuation(valuation, assets - float(held.assets), own_funds, best_estimate)

    return {name: under(name, stressed) for name, stressed in stresses.items()}

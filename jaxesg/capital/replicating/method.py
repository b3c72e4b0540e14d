"""The capital method `replicating`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, final

import numpy as np

from jaxesg.capital.horizon import Horizon
from jaxesg.capital.method import Findings
from jaxesg.capital.proxy_check import AbstractProxyMethod
from jaxesg.capital.replicating.calibration_sets import REWEIGHTINGS, Calibrator
from jaxesg.capital.replicating.matching import CalibrationSet, Matching, discounted
from jaxesg.capital.replicating.pool import FURTHER_KINDS, KINDS, Asset, candidates, further_candidates
from jaxesg.capital.replicating.portfolio import CRITERIA, SEARCHES, Portfolio, portfolios
from jaxesg.capital.replicating.sensitivity_sets import parse, usual_sensitivities
from jaxesg.capital.replicating.simulator import PoolSimulator
from jaxesg.capital.replicating.values import asset_values, has_formula, portfolio_values
from jaxesg.errors import ParameterError, require_choice
from jaxesg.numerics.checks import Floats, count


@final
@dataclass(frozen=True, kw_only=True)
class Replicating(AbstractProxyMethod):
    """A portfolio of assets with closed forms that pays shareholders what the liability does.

    Attributes:
        outer: the real-world scenarios of the first year. At least 5 must lie beyond the quantile.
        inner: the risk-neutral paths of each validation point; at least 64 are taken.
        confidence: the level of the value at risk, in [0.5, 1). Solvency II's is 0.995.
        validation_points: the scenarios that are revalued by inner paths to test the proxy. Half lie
            near the quantile and half across the distribution.
        asset_pool: the kinds of asset to choose from: `zero-bond`, `equity`, `rolling-bond`,
            `bond-index`, `swap`, `put` and `swaption`. Cash is always held. Assets that follow a
            rating class or inflation are added if the liability is exposed to it.
        calibration_sets: `year-one` starts paths from real-world states, half of them in the tail.
            The others start from today, with a base set and sensitivity sets. Those are simulated with
            changed `parameters`, or are the base set reweighted by `entropy` or `least-squares`.
        fitting_points: for `year-one`, the number of states.
        fitting_inner: for `year-one`, the paths from each state, whose mean is one observation.
        sensitivity_sets: the changes of each sensitivity set, such as `rates.sigma * 1.25` or
            `rates.x1 + 0.005, equity.v0 * 2`. If empty, rates move by 50 basis points either way, and
            each model's volatility parameters rise by a quarter.
        set_paths: the paths in the base set and in each sensitivity set.
        matching: `present-values`, or each year's discounted `cash-flows`.
        price_constraints: where the portfolio must be worth exactly what the liability is: in each of
            the `sets`, and on the `certainty-equivalent` path.
        asset_selection: `forward`, `backward`, `stepwise`, `replacement`, `best-subset` or `lasso`.
        most_assets: the largest portfolio that is considered, without its cash.
        size_criterion: what chooses among the sizes: `bic`, `aic`, `cp`, `out-of-sample` or
            `total-index`.
    """

    name = "replicating"
    reads_states = True
    remedy = (
        "Widen `asset_pool`, raise `most_assets`, keep `calibration_sets` at 'year-one', "
        "or use the method 'adaptive'."
    )

    asset_pool: tuple[str, ...] = KINDS
    calibration_sets: str = "year-one"
    fitting_points: int = 3000
    fitting_inner: int = 32
    sensitivity_sets: tuple[str, ...] = ()
    set_paths: int = 5000
    matching: str = "present-values"
    price_constraints: tuple[str, ...] = ("sets",)
    asset_selection: str = "forward"
    most_assets: int = 40
    size_criterion: str = "bic"

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("asset_pool", "sensitivity_sets", "price_constraints"):
            if isinstance(words := getattr(self, key), str) or not isinstance(words, Iterable):
                raise ParameterError(key, f"must be a list of strings, but is {words!r}")
            object.__setattr__(self, key, tuple(dict.fromkeys(words)))
        if not self.asset_pool:
            raise ParameterError("asset_pool", f"must name at least one of {', '.join(KINDS)}")
        for kind in self.asset_pool:
            require_choice("asset_pool", kind, KINDS)
        for constraint in self.price_constraints:
            require_choice("price_constraints", constraint, ("sets", "certainty-equivalent"))
        require_choice(
            "calibration_sets", self.calibration_sets, ("year-one", "parameters", *REWEIGHTINGS)
        )
        require_choice("matching", self.matching, ("present-values", "cash-flows"))
        require_choice("asset_selection", self.asset_selection, SEARCHES)
        require_choice("size_criterion", self.size_criterion, CRITERIA)
        count("fitting_points", self.fitting_points, low=100, high=1_000_000)
        count("fitting_inner", self.fitting_inner, high=10_000)
        count("set_paths", self.set_paths, low=100, high=1_000_000)
        count("most_assets", self.most_assets, high=200)
        for sensitivity in self.sensitivity_sets:
            parse(sensitivity)
        if self.sensitivity_sets and self.calibration_sets == "year-one":
            raise ParameterError(
                "sensitivity_sets", "are not used by calibration_sets = 'year-one': choose 'parameters'"
            )

    def estimate(self, horizon: Horizon) -> Findings:
        simulator = PoolSimulator(horizon)
        spots = {name: float(spot) for name, spot in simulator.today.prices.items()}
        years = horizon.liability.years
        wanted = candidates(years, simulator.bonds_today, spots, self.asset_pool)
        wanted += further_candidates(years, simulator.today, simulator.series_read())
        pool = [asset for asset in wanted if has_formula(asset, horizon.economy, 1)]
        calibrator = Calibrator(simulator, pool, self.matching == "cash-flows")
        sets = self._sets(calibrator)
        matching, prices = Matching(sets), self._constraints(calibrator, sets)
        self._require_observations(len(matching.kept), len(pool))
        found = portfolios(pool, matching, self.asset_selection, self.most_assets, prices)
        chosen = self._choose(found, len(prices) - ("sets" in self.price_constraints))
        left_out = sorted({f"{a.index} {a.kind}s".strip() for a in set(wanted) - set(pool)})
        details = {
            "portfolio": _positions(simulator, chosen),
            "quality": chosen.quality._asdict(),
            "search": [{"assets": each.size, **each.quality._asdict()} for each in found],
            "sets": [_summary(each, pool, chosen) for each in sets],
            "pool": {"assets": len(pool), "independent": len(matching.kept), "no_formula": left_out},
        }
        proxy = partial(portfolio_values, simulator, chosen.assets, chosen.weights)
        findings = self.findings(horizon, proxy, details)
        warnings = list(findings.warnings)
        if left_out:
            warnings.append(
                f"This economy has no formula for {' or '.join(left_out)}, "
                "so the pool has only those that expire in one year."
            )
        warnings += [
            f"The book is exposed to {risk} risk, but the portfolio holds no asset that is. Unless that "
            "risk is negligible, raise `most_assets` and `fitting_points`, or use the method 'adaptive'."
            for risk in _risks_dropped([pool[position] for position in matching.kept], chosen)
        ]
        return replace(findings, warnings=tuple(warnings))

    def _sets(self, calibrator: Calibrator) -> list[CalibrationSet]:
        if self.calibration_sets == "year-one":
            return calibrator.year_one(self.fitting_points, self.fitting_inner, self.level)
        sensitivities = self.sensitivity_sets or usual_sensitivities(calibrator.base.horizon)
        if self.calibration_sets == "parameters":
            return calibrator.simulated(sensitivities, self.set_paths)
        return calibrator.reweighted(sensitivities, self.set_paths, self.calibration_sets)

    def _require_observations(self, independent: int, assets: int) -> None:
        """With too few, the pool would fit any liability exactly, and look more dependent than it is."""
        key = "fitting_points" if self.calibration_sets == "year-one" else "set_paths"
        if (given := getattr(self, key)) < 2 * independent:
            raise ParameterError(
                key, f"is too small at {given:,} for a pool of {assets:,} assets: take {2 * assets:,}"
            )

    def _constraints(self, calibrator: Calibrator, sets: list[CalibrationSet]) -> Floats:
        """A row for each constraint: the prices of the pool's assets, and last of the liability."""
        rows = []
        if "sets" in self.price_constraints:
            rows += [each.fitted.means.sum(axis=0) for each in sets]
        if "certainty-equivalent" in self.price_constraints:
            path, today = calibrator.base.forward_path(), calibrator.base.bonds_today
            rows += [row[0] for _, row in discounted(calibrator.pool, path, today, False)]
        return np.array(rows)

    def _choose(self, found: list[Portfolio], constraints: int) -> Portfolio:
        """The best of those with enough assets to meet the constraints, as far as any has."""
        enough = min(constraints, max(each.size for each in found))
        able = [each for each in found if each.size >= enough]
        return min(able, key=lambda each: CRITERIA[self.size_criterion](each.quality))


def _risks_dropped(independent: list[Asset], portfolio: Portfolio) -> list[str]:
    """The further risks that some `independent` assets of the pool carry, but none of the portfolio."""
    carried, held = (
        {FURTHER_KINDS[asset.kind] for asset in assets if asset.kind in FURTHER_KINDS}
        for assets in (independent, portfolio.assets)
    )
    return sorted(carried - held)


def _positions(simulator: PoolSimulator, portfolio: Portfolio) -> list[dict[str, Any]]:
    """Each position with its value today, which is None for an option without a formula."""
    priced = [asset for asset in portfolio.assets if has_formula(asset, simulator.economy, 0)]
    prices = dict(zip(priced, asset_values(simulator, priced, 0, simulator.start[None])[0], strict=True))
    return [
        {
            "asset": asset.kind,
            "terms": asset.terms(),
            "weight": weight,
            "value": float(weight * prices[asset]) if asset in prices else None,
        }
        for asset, weight in zip(portfolio.assets, portfolio.weights.tolist(), strict=True)
    ]


def _summary(observed: CalibrationSet, pool: list[Asset], portfolio: Portfolio) -> dict[str, Any]:
    """The mean present values of the liability and the portfolio, on the paths that were fitted."""
    *means, liability = observed.fitted.means.sum(axis=0).tolist()
    prices = dict(zip(pool, means, strict=True))
    units = [1.0 if asset.kind == "cash" else prices[asset] for asset in portfolio.assets]
    worth = float(portfolio.weights @ units)
    return {"name": observed.name, "liability": liability, "portfolio": worth, **observed.notes}

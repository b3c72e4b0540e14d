"""Tests of a stored scenario set, from any generator, that need no model."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain, compress

import numpy as np

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import InputError
from jaxesg.numerics.checks import Floats, concrete
from jaxesg.simulation.scenarios import ScenarioSet, named_series
from jaxesg.validation.correlations import first_changes
from jaxesg.validation.plausibility import ValidationLimits
from jaxesg.validation.samples import Series, bond_indices, some_of
from jaxesg.validation.tally import ROUNDING, Tally, paths_per_observation
from jaxesg.validation.validate import FEWEST_OBSERVATIONS, require_enough_paths
from jaxesg.validation.verdict import Source, Validation, require_significance

_BOND = re.compile(r"(|real_|credit_.+_)zcb_([\d.]+)")
_UNADJUSTED = "_unadjusted"
_SAME_TIME = 1e-4  # a month may be written as 0.08333
_MIRRORED = -0.9  # neighbouring scenarios with a correlation below this are antithetic pairs


def validate_stored(
    scenarios: ScenarioSet | Iterable[ScenarioSet],
    curve: AbstractCurve | Mapping[float, float] | None = None,
    *,
    significance: float = 0.01,
    rounding: float = 1e-6,
    limits: ValidationLimits | None = None,
) -> Validation:
    """Test that a set, or its chunks, reproduces today's prices of whatever it holds.

    Args:
        scenarios: a set from any generator, as `read_scenarios` gives it, or its chunks in turn.
        curve: today's curve, or the set's own discount factors by maturity. None takes its bonds at
            time 0. Those two are never interpolated, since that error would be blamed on the set.
        significance: the share of correct sets that should fail, above 0 and at most 0.5.
        rounding: the relative error that the file's few digits may cause, at most 0.01.
        limits: the errors and distributions beyond which the result warns, if not the default ones.

    Examples:
        >>> validate_stored(read_scenarios("scenarios.csv")).passed
    """
    require_significance(significance)
    concrete("rounding", rounding, above=0.0, high=0.01)
    chunks = iter([scenarios] if isinstance(scenarios, ScenarioSet) else scenarios)
    first = next(chunks)
    settings, per_draw = first.settings, paths_per_observation(first.settings)
    require_enough_paths(first.paths if first is scenarios else settings.paths, per_draw)
    origin = "run file" if isinstance(curve, AbstractCurve) else "scenario set"
    tally = Tally(Source(settings.measure, settings.sampler, origin), settings, limits)
    prices = _prices_today(_columns(first), curve, settings.times)
    default_loss = 0.0
    for chunk in chain([first], chunks):
        columns = _columns(chunk)
        default_loss = max(default_loss, _default_loss(columns))
        series = _martingales(chunk, columns, prices)
        if not series:
            raise InputError(
                "nothing in the set can be tested: it needs today's curve, bonds or a total return"
            )
        tally.add(columns, series)
    notes = _untested(first, series)
    if per_draw == 1 and _in_pairs(_columns(first)):
        notes.insert(
            1,
            "small errors: neighbouring scenarios mirror each other but count as independent, "
            "so the tests are far too lenient; set pairs = true",
        )
    return tally.verdict(significance, notes, rounding=rounding, default_loss=default_loss)


def _default_loss(columns: Mapping[str, Floats]) -> float:
    """The most that one default takes from a pool: its smallest fall, if it falls in steps."""
    losses = [0.0]
    for name, values in columns.items():
        if re.fullmatch("credit_.+_retained", name):
            before, after = values[:, :-1], values[:, 1:]
            fell = (after < before) & (before > 0)
            if fell.any() and (after == before).any():
                losses.append(1 - float((after[fell] / before[fell]).max()))
    return max(losses)


def _in_pairs(columns: Mapping[str, Floats]) -> bool:
    """Whether the first shock to any series is mirrored from one scenario to the next."""
    for change in first_changes(columns).values():
        odd, even = change[: len(change) // 2 * 2].reshape(-1, 2).T
        moves = len(odd) >= FEWEST_OBSERVATIONS / 2 and min(odd.std(), even.std()) > ROUNDING
        if moves and np.corrcoef(odd, even)[0, 1] < _MIRRORED:
            return True
    return False


def _columns(scenarios: ScenarioSet) -> dict[str, Floats]:
    """The series as they were simulated, with a deflator."""
    columns = {name: np.asarray(x, float) for name, x in named_series(scenarios).items()}
    for name in [name for name in columns if name.endswith(_UNADJUSTED)]:
        columns[name.removesuffix(_UNADJUSTED)] = columns.pop(name)
    for name, values in columns.items():
        if not np.isfinite(values).all():
            raise InputError(f"{name} holds values that are not finite")
        divisor = name in ("cash", "inflation_index") or _BOND.fullmatch(name)
        if (divisor and values.min() <= 0) or (name.endswith("_tr") and values[:, 0].min() <= 0):
            raise InputError(f"{name} must be above 0, but holds {values.min():g}")
    if "deflator" not in columns:
        if "cash" not in columns or scenarios.settings.measure == "real-world":
            raise InputError("the set has no deflator, nor is it risk-neutral with a cash account")
        columns = {"deflator": 1 / columns["cash"]} | columns
    return columns


def _prices_today(
    columns: Mapping[str, Floats],
    curve: AbstractCurve | Mapping[float, float] | None,
    times: Sequence[float],
) -> dict[str, Floats]:
    """For each bond, and each series that bonds pay, today's price of it at each date, or NaN."""
    bonds = [(name, found[1], float(found[2])) for name in columns if (found := _BOND.fullmatch(name))]
    curves: dict[str, Callable[[Floats], Floats]] = {}
    for kind in dict.fromkeys(["", *(kind for _, kind, _ in bonds)]):
        own = {term: float(columns[name][0, 0]) for name, of, term in bonds if of == kind}
        curves[kind] = partial(_at_maturities, own)
    if isinstance(curve, AbstractCurve):
        curves[""] = lambda maturities: np.asarray(curve.discount(maturities))
    elif curve is not None:
        curves[""] = partial(_at_maturities, curve)
    claims = [(_paid_by(kind), kind, 0.0) for kind in curves] + bonds
    return {
        name: curves[kind](np.array(times) + term)
        for name, kind, term in claims
        if _paid_by(kind) in columns
    }


def _at_maturities(prices: Mapping[float, float], wanted: Floats) -> Floats:
    matches = np.abs(wanted[:, None] - np.array([0.0, *prices])) < _SAME_TIME
    return np.where(
        matches.any(axis=1), np.array([1.0, *prices.values()])[matches.argmax(axis=1)], np.nan
    )


def _paid_by(kind: str) -> str:
    """The series that the bonds with this prefix pay at maturity."""
    return {"": "deflator", "real_": "inflation_index"}.get(kind, f"{kind}retained")


def _martingales(
    scenarios: ScenarioSet, columns: Mapping[str, Floats], prices: Mapping[str, Floats]
) -> list[Series]:
    deflator, series = columns["deflator"], []
    for name, price in prices.items():
        paid = _paid_by(found[1]) if (found := _BOND.fullmatch(name)) else name
        if np.isfinite(price[1:]).any():
            factors = [columns[factor] for factor in dict.fromkeys(("deflator", paid, name))]
            series.append(Series(_family(name), name, np.prod(factors, axis=0) / price))
    series += bond_indices(scenarios, deflator, scenarios.settings.terms)
    for name, values in columns.items():
        if name.endswith("_tr") or (name == "cash" and scenarios.deflator is not None):
            series.append(Series(_family(name), name, deflator * values / values[:, :1]))
    return series


def _family(name: str) -> str:
    families = {"deflator": "deflator", "zcb_.*": "bonds", "credit_.*": "credit"}
    families["inflation_index|real_zcb_.*"] = "inflation"
    return next((of for pattern, of in families.items() if re.fullmatch(pattern, name)), "indices")


def _untested(scenarios: ScenarioSet, series: Sequence[Series]) -> list[str]:
    names, times = list(named_series(scenarios)), scenarios.settings.times
    notes = ["swaptions and options: without a model, their prices are unknown"]
    if adjusted := [name.removesuffix(_UNADJUSTED) for name in names if name.endswith(_UNADJUSTED)]:
        notes.append(f"{some_of(adjusted)} as adjusted: the tests take the values as simulated")
    by_dates: dict[str, list[str]] = {}
    for one in series:
        if (unknown := np.isnan(one.values[0])).any():
            dates = some_of([f"{time:.4g}" for time in compress(times, unknown)])
            by_dates.setdefault(dates, []).append(one.name)
    for dates, own in by_dates.items():
        notes.append(f"{some_of(own)} at years {dates}: the set gives no price today for that maturity")
    tested = {"cash", *(one.name for one in series)}
    rest = [name for name in names if name not in tested and not name.endswith(_UNADJUSTED)]
    if indices := [name for name in rest if name in scenarios.prices]:
        notes.append(f"{some_of(indices)}: the mean of a price index depends on its dividends")
    if others := [name for name in rest if name not in scenarios.prices]:
        notes.append(f"{some_of(others, 20)}: nothing known today fixes their means")
    return notes

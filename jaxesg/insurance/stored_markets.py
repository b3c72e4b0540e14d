"""The markets that a liability reads, from a stored scenario set that holds only some of them.

docs/how-to/value-on-stored-scenarios.md says what is derived, and how.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import InputError, ParameterError, suggestion
from jaxesg.numerics.checks import Floats, concrete
from jaxesg.simulation.market import Market

StartingCurve = AbstractCurve | Mapping[float, float]
Rows = NDArray[np.intp] | slice
_ALL, _FIRST = slice(None), slice(1)

_BOND = re.compile(r"((?:|real_|credit_.+_)zcb)_([\d.]+)")
_RISK_FREE = "zcb"
_NO_TOTAL_RETURN = "it has only its price, so give its dividend_yields"
# Today's bonds may pay between whole years. So many terms a year give their prices to about 1e-8.
_TERMS_A_YEAR = 256
# Across a wider ratio of neighbouring terms, a spline cannot follow the curve's moves.
_WIDEST_GAP = 5
_LARGEST_RATE, _SAME_RATE, _SAME_START = 0.5, 5e-4, 1e-6


class _Bonds(NamedTuple):
    """The terms that a set has of one curve, and the log prices by path, year and term."""

    terms: Floats
    logs: Floats

    @property
    def longest(self) -> float:
        return float(self.terms.max(initial=0.0))

    def weights(self, wanted: Floats) -> Floats:
        """What turns logs at `terms` into logs at `wanted`: a cubic spline, and then a flat yield."""
        if not len(self.terms):
            return np.zeros((0, len(wanted)))
        knots = np.append(0.0, self.terms)
        spline = CubicSpline(knots, np.eye(len(knots))[1:], axis=1)
        return np.asarray(
            spline(np.minimum(wanted, self.longest)) * np.maximum(wanted / self.longest, 1)
        )


class QuotedMarket(eqx.Module):
    """Today's market, with bonds at many terms. It is all that `held_at` needs of an economy."""

    terms: Floats
    market: Market

    @property
    def given_curve(self) -> None:
        """None: a set does not say what volatility adjustment its curve has."""

    def forward_market(self, time: Array, terms: Array) -> Market:
        """The market with the bonds of these terms. `time` must be 0."""

        def at_terms(prices: Array) -> Array:
            return jnp.exp(jnp.interp(terms, self.terms, jnp.log(prices)))

        bonds, curves = jax.tree.map(at_terms, (self.market.bonds, self.market.curves))
        return replace(self.market, bonds=bonds, curves=curves)


class StoredMarkets:
    """A set's markets at whole years, with the bonds of `terms`.

    Args:
        series: by their names in a scenario file, each by path and year from 0, with a deflator.
        indices: the names of the indices, each of which has a price, a total return or both.
        terms: those of the liability's bonds.
        curve: today's curve, if it is known.
        dividend_yields: for indices that lack either series.
        extrapolate: whether bonds may be priced outside the range of the set's terms.

    Attributes:
        notes: what was derived from the set.
        warnings: what was assumed, or may be inaccurate.
        unusable: why an index or a rating class is not among the markets, by its name.
    """

    def __init__(
        self,
        series: Mapping[str, Floats],
        indices: Collection[str],
        terms: Floats,
        curve: StartingCurve | None,
        dividend_yields: Mapping[str, float],
        extrapolate: bool,
    ) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.unusable: dict[str, str] = {}
        self._estimated: dict[float, list[str]] = {}
        self._terms, self._extrapolate = terms, extrapolate
        self._series = {name: x for name, x in series.items() if not _BOND.fullmatch(name)}
        self._years = np.arange(float(series["deflator"].shape[1]))
        self._bonds = _bonds_by_curve(series)
        self._log_curve, self._curve_end = _log_curve(curve)
        for name in ("deflator", "cash", *map(_paid_by, self._bonds)):
            if name in self._series:
                self._series[name] = _from_one(name, self._series[name])
        self._prices, self._returns = self._indices(indices, dividend_yields)
        # Without its total return, a price index cannot be told from any other series.
        others = (name for name in self._series if not name.startswith("credit_"))
        self.unusable |= dict.fromkeys(others, _NO_TOTAL_RETURN)
        self._check_risk_free()
        self._curves = [name for name in self._bonds if name != _RISK_FREE and self._is_usable(name)]

    def on(self, paths: Rows) -> Market:
        """The markets on some paths, by path and year."""
        return self._markets(self._terms, paths, _ALL)

    def today(self) -> "QuotedMarket":
        """Today's market, with bonds between the liability's terms too."""
        steps = np.arange(1, self._terms.max(initial=1.0) * _TERMS_A_YEAR) / _TERMS_A_YEAR
        terms = np.union1d(steps, self._terms)
        market = jax.tree.map(lambda leaf: leaf[0, 0], self._markets(terms, _FIRST, _FIRST))
        return QuotedMarket(terms, market)

    def _markets(self, terms: Floats, paths: Rows, years: slice) -> Market:
        rest, prices, returns = (
            {name: values[paths, years] for name, values in part.items()}
            for part in (self._series, self._prices, self._returns)
        )
        bonds = self._risk_free(terms, paths, years)
        curves = {name: np.exp(bonds + self._spread(name, terms, paths, years)) for name in self._curves}
        return _market(rest, np.exp(bonds), prices, returns, curves)

    def forward(self) -> Market:
        """The markets by year on the path where every asset earns the forward rate."""
        deflator, maturities = (
            self._series["deflator"],
            self._years[:, None] + np.append(0.0, self._terms),
        )
        logs = self._risk_free_today(maturities)
        discount, bonds = np.exp(logs[:, 0]), np.exp(logs[:, 1:] - logs[:, :1])

        def value(payment: Floats) -> Floats:
            return np.asarray((deflator * payment).mean(axis=0))

        rest = {name: value(x) / deflator.mean(axis=0) for name, x in self._series.items()}
        rest |= {"deflator": discount, "cash": 1 / discount}
        curves = {}
        for name in self._bonds:
            if name != _RISK_FREE and _paid_by(name) in rest:
                spread = self._spread_today(name, maturities)
                rest[_paid_by(name)] = np.exp(spread[:, 0])
                if name in self._curves:
                    curves[name] = bonds * np.exp(spread[:, 1:] - spread[:, :1])
        for end, names in self._estimated.items():
            self.notes.append(
                f"The certainty-equivalent path takes today's {', '.join(names)} beyond year {end:g} "
                "from the set's means, with their sampling error."
            )
        # Over the total return's value, which should be 1, most of the sampling error cancels.
        prices = {n: value(x) / value(self._returns[n]) / discount for n, x in self._prices.items()}
        return _market(rest, bonds, prices, dict.fromkeys(prices, 1 / discount), curves)

    def _risk_free(self, terms: Floats, paths: Rows = _ALL, years: slice = _ALL) -> Floats:
        """Log prices by path, year and term. Their distance from today's forward curve is smooth."""
        own = self._bonds[_RISK_FREE]
        logs = self._log_curve(self._years[years, None] + np.concatenate([[0.0], own.terms, terms]))
        known, wanted = np.split(logs[:, 1:] - logs[:, :1], [len(own.terms)], axis=1)
        return np.asarray(wanted + (own.logs[paths, years] - known) @ own.weights(terms))

    def _spread(self, name: str, terms: Floats, paths: Rows = _ALL, years: slice = _ALL) -> Floats:
        """A further curve's log prices less the risk-free ones."""
        own = self._bonds[name]
        spreads = own.logs[paths, years] - self._risk_free(own.terms, paths, years)
        return np.asarray(spreads @ own.weights(terms))

    def _reach(self, name: str) -> float:
        """The longest term at which a curve can be priced on every path."""
        offered = name == _RISK_FREE or name in self._curves
        return max(self._bonds[name].longest, float(self._terms.max(initial=0.0)) * offered)

    def _risk_free_today(self, maturities: Floats) -> Floats:
        """Today's log prices: the set's bonds at time 0, then today's curve, then the set's means."""
        reach = self._reach(_RISK_FREE)
        end = max(reach, self._curve_end)
        near = self._risk_free(np.minimum(maturities, reach).ravel(), _FIRST, _FIRST)
        by_curve = self._log_curve(np.clip(maturities, reach, end)) - self._log_curve(np.array([reach]))
        longest = np.exp(self._risk_free(np.array([reach]))[..., 0])
        means = np.log((self._series["deflator"] * longest).mean(axis=0))
        far = self._beyond(_RISK_FREE, end, maturities, reach, means)
        return np.asarray(near.reshape(maturities.shape) + by_curve + far)

    def _spread_today(self, name: str, maturities: Floats) -> Floats:
        """The same of a further curve, less the risk-free ones."""
        reach = self._reach(name)
        near = self._spread(name, np.minimum(maturities, reach).ravel(), _FIRST, _FIRST)
        longest = self._series["deflator"] * np.exp(self._risk_free(np.array([reach]))[..., 0])
        paid = self._series[_paid_by(name)] * np.exp(self._spread(name, np.array([reach]))[..., 0])
        means = np.log((longest * paid).mean(axis=0) / longest.mean(axis=0))
        used = maturities if name in self._curves else maturities[:, :1]
        far = self._beyond(name, reach, used, reach, means)
        return np.asarray(near.reshape(maturities.shape) + far)

    def _beyond(self, name: str, end: float, maturities: Floats, term: float, means: Floats) -> Floats:
        """The change in a log price past `end`, from the value of the bond of `term` at each year."""
        if maturities.max() > end:
            self._estimated.setdefault(end, []).append(name)
        at = self._years + term
        return np.asarray(np.interp(np.maximum(maturities, end), at, means) - np.interp(end, at, means))

    def _indices(
        self, names: Collection[str], dividend_yields: Mapping[str, float]
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Take the indices out of the series, as prices and total returns."""
        for name, rate in dividend_yields.items():
            concrete(key := f"dividend_yields.{name}", rate, low=0.0, high=_LARGEST_RATE)
            if name not in names:
                raise ParameterError(key, f"is not an index of the set: {suggestion(name, names)}")
            if name in self._series and f"{name}_tr" in self._series:
                raise ParameterError(key, "has no use: the set has both its price and its total return")
        prices, returns = {}, {}
        for name in names:
            price, total = self._series.pop(name, None), self._series.pop(f"{name}_tr", None)
            reinvested = np.exp(dividend_yields.get(name, 0.0) * self._years)
            if total is not None:
                returns[name] = _from_one(f"{name}_tr", total)
                prices[name] = returns[name] / reinvested if price is None else _positive(name, price)
            elif price is not None and name in dividend_yields:
                prices[name], returns[name] = price, _from_one(name, price) * reinvested
            if name in dividend_yields:
                self.notes.append(
                    f"'{name}' has a dividend yield of {dividend_yields[name]:.2%}, as given."
                )
            elif total is None:
                self.unusable[name] = _NO_TOTAL_RETURN
            elif price is None:
                self.warnings.append(
                    f"The set has no price index for '{name}', so it pays no dividends and all its "
                    "return is a capital gain. Give its dividend_yields, or 0 if that is meant."
                )
        return prices, returns

    def _check_risk_free(self) -> None:
        own = self._bonds[_RISK_FREE]
        if problem := self._out_of_range(_RISK_FREE):
            if not self._extrapolate:
                raise InputError(f"the set has {problem}: add bonds to it, or set extrapolate")
            if not len(own.terms) and not self._curve_end:
                raise InputError(f"the set has {problem}, and there is no curve to extrapolate from")
        self._report_terms(_RISK_FREE)
        if self._curve_end and (inside := own.terms <= self._curve_end).any():
            gaps = np.abs(own.logs[0, 0] - self._log_curve(own.terms))[inside] / own.terms[inside]
            if gaps.max() > _SAME_RATE:
                self.warnings.append(
                    "Today's curve differs from the set's bonds at time 0 by up to "
                    f"{1e4 * gaps.max():.0f} bp. The set's bonds are used, but the curve shapes what "
                    "lies between and beyond them."
                )

    def _is_usable(self, name: str) -> bool:
        """Whether a further curve can be given to the liability. It notes why not."""
        known, rating = self._bonds[name].terms, name.removeprefix("credit_").removesuffix("_zcb")
        if not len(known):
            self.unusable[rating] = f"it has no prices {name}_T"
        elif _paid_by(name) not in self._series:
            self.unusable[rating] = f"it has no {_paid_by(name)}, which gives the defaults"
        elif (problem := self._out_of_range(name)) and not self._extrapolate:
            self.unusable[rating] = f"it has {problem}, so add bonds to it, or set extrapolate"
        else:
            if not np.array_equal(known, self._bonds[_RISK_FREE].terms):  # or it has been said
                self._report_terms(name)
            return True
        return False

    def _out_of_range(self, name: str) -> str:
        """How a curve's terms fail to enclose the liability's, or nothing."""
        known, wanted = self._bonds[name].terms, self._terms
        if not len(wanted) or (len(known) and known[0] <= wanted.min() and wanted.max() <= known[-1]):
            return ""
        held = f"{name} only for {known[0]:g} to {known[-1]:g} years" if len(known) else "no bond prices"
        return f"{held}, but the liability needs terms of {wanted.min():g} to {wanted.max():g} years"

    def _report_terms(self, name: str) -> None:
        known = self._bonds[name].terms
        if problem := self._out_of_range(name):
            how = (
                "The others are extrapolated, so their risk is assumed."
                if len(known)
                else "They follow today's forward curve on every path, so the bonds bear no risk of "
                "rates, and the time value of options and guarantees is understated."
            )
            self.warnings.append(f"The set has {problem}. {how}")
        missing = np.setdiff1d(self._terms, known)
        above = np.searchsorted(known, missing)
        above = np.unique(above[(above > 0) & (above < len(known))])
        if len(above):
            terms = ", ".join(f"{term:g}" for term in known[np.union1d(above - 1, above)])
            self.notes.append(f"The prices {name} are interpolated between the terms {terms}.")
        for n in above[known[above] > _WIDEST_GAP * known[above - 1].clip(1)]:
            self.warnings.append(
                f"The set has no {name} between {known[n - 1]:g} and {known[n]:g} years, which is too "
                "wide a gap to interpolate well."
            )


def _market(
    rest: dict[str, Floats],
    bonds: Floats,
    prices: dict[str, Floats],
    returns: dict[str, Floats],
    curves: dict[str, Floats],
) -> Market:
    """`rest` has all the other series. Cash and the short rate are NaN if it lacks them."""
    factors, unknown = dict(rest), np.full_like(rest["deflator"], np.nan)
    parts: dict[str, Any] = {
        name: factors.pop(name, unknown) for name in ("deflator", "cash", "short_rate")
    }
    parts |= {"bonds": bonds, "prices": prices, "total_returns": returns}
    parts |= {"factors": factors, "curves": curves}
    return Market(**parts)


def rating_classes(series: Iterable[str]) -> list[str]:
    """The classes that these series of a scenario file belong to."""
    pattern = re.compile(r"credit_(.+)_(?:spread|survival|retained|tr|zcb_[\d.]+)")
    return list(dict.fromkeys(found[1] for name in series if (found := pattern.fullmatch(name))))


def _paid_by(curve: str) -> str:
    """The series that a curve's bonds pay at maturity."""
    others = {_RISK_FREE: "deflator", "real_zcb": "inflation_index"}
    return others.get(curve, f"{curve.removesuffix('zcb')}retained")


def _positive(name: str, values: Floats) -> Floats:
    if values.min() <= 0:
        raise InputError(f"{name} must be above 0, but holds {values.min():g}")
    return values


def _from_one(name: str, values: Floats) -> Floats:
    return _positive(name, values) / values[:, :1]


def _bonds_by_curve(series: Mapping[str, Floats]) -> dict[str, _Bonds]:
    """The risk-free, real and credit curves that the set has any series of."""
    curves = [_RISK_FREE, *["real_zcb"] * ("inflation_index" in series)]
    curves += [f"credit_{rating}_zcb" for rating in rating_classes(series)]
    logs: dict[str, dict[float, Floats]] = {name: {} for name in curves}
    for name, values in series.items():
        if (found := _BOND.fullmatch(name)) and (term := float(found[2])) > 0:
            own = logs.setdefault(found[1], {})[term] = np.log(_positive(name, values))
            if np.ptp(own[:, 0]) > _SAME_START:
                raise InputError(f"{name} must be the same in every scenario at time 0")
            if abs(own[0, 0]) > _LARGEST_RATE * term or abs(np.expm1(own[0, 0])) > 10:
                raise InputError(
                    f"{name} must be the price of a unit bond, but starts at {values[0, 0]:g}"
                )
    none = np.zeros((*series["deflator"].shape, 0))
    return {
        name: _Bonds(np.array(sorted(own)), np.dstack([none, *(own[term] for term in sorted(own))]))
        for name, own in logs.items()
    }


def _log_curve(curve: StartingCurve | None) -> tuple[Callable[[Floats], Floats], float]:
    """Today's log discount factor by maturity, and the last one that is known. Zero without a curve."""
    if curve is None:
        return np.zeros_like, 0.0
    if isinstance(curve, AbstractCurve):
        return lambda maturities: np.log(curve.discount(maturities)), np.inf
    known = dict(sorted(({0.0: 1.0} | dict(curve)).items()))
    if len(known) < 2 or min(known) < 0:
        raise ParameterError("curve", "must have discount factors by maturities above 0")
    spline, end = (
        CubicSpline(list(known), np.log(concrete("curve", list(known.values()), above=0.0))),
        max(known),
    )
    return (
        lambda years: spline(np.minimum(years, end)) + spline(end, 1) * np.maximum(years - end, 0),
        end,
    )

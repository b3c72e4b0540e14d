"""From a raw option chain to quotes that are fit to calibrate to."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, TypeAlias, get_args

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.calibration.parity import Parity, put_call_parity
from jaxesg.errors import InputError, ParameterError, require_choice
from jaxesg.models.economy import Economy
from jaxesg.models.formulas.volatility import VolType, price_from_volatility
from jaxesg.models.term_structure import HIGHEST_YIELD, LOWEST_YIELD, is_plausible
from jaxesg.numerics.checks import Floats, Numbers, concrete
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.instrument import batch_size
from jaxesg.pricing.quotes import Quotes

Forwards: TypeAlias = Literal["model", "parity"]

# The relative gaps that deserve a warning. The basis between curves alone can move a discount by 1%.
_FORWARD_GAP = 0.01
_DISCOUNT_GAP = 0.02
# The dividend yields that an index could pay for ever. Rounding alone gives a total-return index -0.1%.
_LASTING_YIELDS = -0.001, 0.1
_LAST_TERM = 200.0


class DroppedQuote(NamedTuple):
    """A quote that was left out. `row` is its place in the chain, from 0; what it lacks is None."""

    row: int
    type: str | None
    strike: float | None
    maturity: float | None
    price: float | None
    reason: str


@dataclass(frozen=True)
class OptionChain:
    """A screened chain: the economy with the dividends to use, and the quotes in their first order."""

    economy: Economy
    quotes: Quotes
    dropped: tuple[DroppedQuote, ...]
    warnings: tuple[str, ...]


def screen_options(
    economy: Economy,
    index: str,
    *,
    call: Numbers,
    strike: Numbers,
    maturity: Numbers,
    price: Numbers | None = None,
    volatility: Numbers | None = None,
    unusable: Sequence[str] | None = None,
    forwards: Forwards = "model",
    min_maturity: float = 0.019,
    max_maturity: float | None = None,
    min_moneyness: float | None = None,
    max_moneyness: float | None = None,
    min_time_value: float = 1e-4,
    in_the_money: bool = True,
    vol_type: VolType = "black",
    long_dividend_yield: float | None = None,
) -> OptionChain:
    """Keep the usable quotes on an index, and give the first reason against each of the others.

    Args:
        economy: gives the curve, the spot and the dividends.
        index: the name of the index.
        call: for each quote, true for a call and false for a put. Beside a `volatility`, NaN takes
            the one that is out of the money.
        strike: for each quote, in the unit of the spot.
        maturity: for each quote, in years.
        price: for each quote. NaN stands for a blank.
        volatility: in place of `price`, Black's implied volatility on the model's forward: 0.2 is 20%.
        unusable: for each quote, a reason to leave it out, or an empty text. A quote that has a reason
            may have NaN for its type, strike and maturity.
        forwards: `model` keeps the index's dividends; `parity` takes them from the calls and puts.
        min_maturity: the shortest to keep, in years. The default keeps a week.
        max_maturity: the longest to keep, in years.
        min_moneyness: the least strike over the forward.
        max_moneyness: the greatest strike over the forward.
        min_time_value: the least price above the intrinsic value, as a share of the spot.
        in_the_money: whether to keep such options. They serve for parity either way.
        vol_type: `black` or `normal`: how the quotes are stated as volatilities.
        long_dividend_yield: with `parity`, the yield that is paid after the last expiry. None lets the
            average up to that expiry run on.

    Returns:
        The `economy` with the dividends to use, the `quotes` that are kept, those `dropped`, and any
        `warnings`.
    """
    require_choice("index", index, economy.indices)
    require_choice("forwards", forwards, get_args(Forwards))
    if long_dividend_yield is not None:
        concrete("long_dividend_yield", long_dividend_yield, low=LOWEST_YIELD, high=HIGHEST_YIELD)
        if forwards != "parity":
            raise ParameterError("long_dividend_yield", 'needs forwards = "parity"')
    nearest, furthest = _limits("maturity", min_maturity, max_maturity)
    lowest, highest = _limits("moneyness", min_moneyness, max_moneyness)
    share = float(concrete("min_time_value", min_time_value, low=0.0, high=0.1))
    if (price is None) == (volatility is None):
        raise ParameterError("price", "or else volatility must be given, but not both")
    if volatility is not None and forwards == "parity":
        raise ParameterError("forwards", "cannot be 'parity' with volatilities, which imply no forward")
    name, quotes = ("price", price) if volatility is None else ("volatility", volatility)
    given, reasons = _columns(
        {"call": call, "strike": strike, "maturity": maturity, name: quotes}, unusable
    )
    strikes, years = np.nan_to_num(given["strike"], nan=1.0), np.nan_to_num(given["maturity"])
    if volatility is not None:
        given |= _priced(economy, index, given["call"], strikes, years, given["volatility"])
    calls, prices = given["call"] == 1, given["price"]

    def drop(faulty: NDArray[np.bool_], reason: str) -> None:
        reasons[faulty & (reasons == "")] = reason

    drop(years <= 0, "expired")
    drop(~(prices > 0), "no positive price")
    drop(years < nearest, "expires before min_maturity")
    drop(years > furthest, "expires after max_maturity")
    repeated, conflicting = _duplicates(calls, strikes, years, prices, reasons == "")
    drop(conflicting, "quoted again at another price")
    drop(repeated, "duplicate")

    # Prices that were made from the model's own forward say nothing about parity.
    times, usable = np.maximum(years, 0.0), (reasons == "") & (volatility is None)
    discount, prepaid = map(np.asarray, _discounts_and_prepaid_forwards(economy, index, times))
    parity = put_call_parity(
        calls[usable], strikes[usable], years[usable], prices[usable], discount[usable]
    )
    broken = np.zeros_like(usable)
    broken[usable] = parity.broken
    places = [int(np.argmax(years == term)) for term in parity.terms]
    spot = float(economy.indices[index].spot)
    warnings = _discount_warnings(index, parity, discount[places], in_the_money)
    if forwards == "parity":
        economy = _with_parity_dividends(economy, index, parity, long_dividend_yield)
        if long_dividend_yield is None:
            warnings += _dividend_warnings(index, parity, spot)
        prepaid = np.asarray(_discounts_and_prepaid_forwards(economy, index, times)[1])
    else:
        warnings += _forward_warnings(index, parity, prepaid[places], spot)

    exercise = np.where(calls, 1, -1) * (prepaid - strikes * discount)
    time_value = prices - np.maximum(exercise, 0.0)
    moneyness = strikes * discount / prepaid
    drop(moneyness < lowest, "strike below min_moneyness")
    drop(moneyness > highest, "strike above max_moneyness")
    if not in_the_money:
        drop(exercise > 0, "in the money")
    drop(time_value <= 0, "not above its intrinsic value")
    drop(prices >= np.where(calls, prepaid, strikes * discount), "above its no-arbitrage bound")
    drop(broken, "its call and put break parity")
    drop(time_value < share * spot, "time value below min_time_value")

    kept = reasons == ""
    if not kept.any():
        counts = zip(*np.unique(reasons, return_counts=True), strict=True)
        listed = "; ".join(f"{reason}: {number}" for reason, number in counts)
        raise InputError(f"no option on '{index}' is left after screening ({listed})")
    options = IndexOptions(index, expiry=years[kept], strike=strikes[kept], call=calls[kept])
    dropped = tuple(
        DroppedQuote(
            n,
            {1: "call", 0: "put"}.get(given["call"][n]),
            _known(given["strike"][n]),
            _known(given["maturity"][n]),
            _known(prices[n]),
            reasons[n],
        )
        for n in np.flatnonzero(~kept).tolist()
    )
    return OptionChain(economy, Quotes(options, prices[kept], vol_type), dropped, warnings)


def _limits(what: str, least: float | None, most: float | None) -> tuple[float, float]:
    low = 0.0 if least is None else float(concrete(f"min_{what}", least, low=0.0))
    return low, np.inf if most is None else float(concrete(f"max_{what}", most, low=low))


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _columns(
    given: dict[str, Numbers | None], unusable: Sequence[str] | None
) -> tuple[dict[str, Floats], NDArray[np.object_]]:
    """The checked arguments at one length, and the reasons so far against each quote."""
    columns = {}
    for name, values in given.items():
        try:
            columns[name] = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise ParameterError(name, "must be numeric") from None
    size = batch_size(**columns)
    reasons = np.array([""] * size if unusable is None else unusable, dtype=object)
    if reasons.shape != (size,):
        raise ParameterError("unusable", f"must have {size} texts, one for each quote")
    columns = {name: np.broadcast_to(np.ravel(values), size) for name, values in columns.items()}

    def filled(name: str, optional: bool = False) -> Floats:
        return np.where(np.isnan(columns[name]) & (optional | (reasons != "")), 1.0, columns[name])

    quote = "price" if "price" in columns else "volatility"
    concrete(quote, filled(quote, optional=True))
    concrete("call", filled("call", optional=quote == "volatility"), low=0.0, high=1.0, whole=True)
    concrete("strike", filled("strike"), above=0.0)
    concrete("maturity", filled("maturity"), high=100.0)
    return columns, reasons


def _priced(
    economy: Economy, index: str, calls: Floats, strikes: Floats, years: Floats, volatilities: Floats
) -> dict[str, Floats]:
    """The type and the price of each option with a Black volatility."""
    known = (volatilities > 0) & (years > 0)
    times = np.where(known, years, 1.0)
    discount, prepaid = map(np.asarray, _discounts_and_prepaid_forwards(economy, index, times))
    forward = prepaid / discount
    calls = np.where(np.isnan(calls) & known, strikes >= forward, calls)
    black = price_from_volatility(
        np.where(known, volatilities, 1.0), forward, strikes, times, call=calls == 1
    )
    return {"call": calls, "price": np.where(known, discount * np.asarray(black), np.nan)}


def _duplicates(
    calls: NDArray[np.bool_], strikes: Floats, years: Floats, prices: Floats, usable: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The later quotes of one option, and all of them if their prices differ."""
    rows = defaultdict(list)
    for n in np.flatnonzero(usable):
        rows[calls[n], strikes[n], years[n]].append(n)
    repeated, conflicting = np.zeros_like(usable), np.zeros_like(usable)
    for same in rows.values():
        if len(same) > 1:
            repeated[same[1:]] = True
            conflicting[same] = np.ptp(prices[same]) > 0
    return repeated, conflicting


@partial(jax.jit, static_argnums=1)
def _discounts_and_prepaid_forwards(economy: Economy, index: str, times: Array) -> tuple[Array, Array]:
    return economy.rates.curve.discount(times), economy.indices[index].prepaid_forward(times)


def _with_parity_dividends(
    economy: Economy, name: str, parity: Parity, long_yield: float | None
) -> Economy:
    if not parity.terms.size:
        raise ParameterError(
            "forwards", "cannot be 'parity': no usable call and put share a strike and an expiry"
        )
    index = economy.indices[name]
    yields = _yields(parity.prepaid_forwards, float(index.spot), parity.terms)
    for n in np.flatnonzero(~is_plausible(yields, parity.terms)):
        raise InputError(
            f"parity at {parity.terms[n]:.3g} years values '{name}' at {parity.prepaid_forwards[n]:.6g}"
            f", too far from its spot of {float(index.spot):g} for dividends to explain: "
            "check the spot, and the units of the strikes and prices"
        )
    terms = parity.terms
    if long_yield is not None:
        average = long_yield + (yields[-1] - long_yield) * terms[-1] / _LAST_TERM
        yields, terms = np.append(yields, average), np.append(terms, _LAST_TERM)
    indices = economy.indices | {name: index.with_dividends(yields, terms)}
    return replace(economy, indices=indices)


def _yields(prepaid_forwards: Floats, spot: float, terms: Floats) -> Floats:
    return np.log(spot / np.maximum(prepaid_forwards, 1e-100)) / terms


def _dividend_warnings(name: str, parity: Parity, spot: float) -> tuple[str, ...]:
    last = _yields(parity.prepaid_forwards, spot, parity.terms)[-1]
    if _LASTING_YIELDS[0] <= last <= _LASTING_YIELDS[1]:
        return ()
    kind, cause = "", "the spot is too high, or the options span only a season of dividends"
    if last < 0:
        kind, cause = (
            "negative ",
            "the curve lies below the rate in the options' prices, or the spot is too low",
        )
    return (
        f"put-call parity gives '{name}' a {kind}dividend yield of {last:.2%} to {parity.terms[-1]:.3g} "
        f"years, which then runs on for ever. Probably {cause}: check those, "
        "or set long_dividend_yield",
    )


def _forward_warnings(name: str, parity: Parity, own: Floats, spot: float) -> tuple[str, ...]:
    gaps = np.abs(parity.prepaid_forwards / own - 1)
    if gaps.max(initial=0.0) <= _FORWARD_GAP:
        return ()
    n = gaps.argmax()
    theirs, ours = (_yields(f, spot, parity.terms)[n] for f in (parity.prepaid_forwards, own))
    return (
        f"put-call parity on '{name}' implies a dividend yield of {theirs:.2%} to "
        f"{parity.terms[n]:.3g} years, not {ours:.2%}, so the forward is {gaps[n]:.1%} off: "
        'check the spot, or set forwards = "parity"',
    )


def _discount_warnings(name: str, parity: Parity, own: Floats, in_the_money: bool) -> tuple[str, ...]:
    gaps = np.abs(parity.discount_gaps / own)
    if gaps.max(initial=0.0) <= _DISCOUNT_GAP:
        return ()
    n = gaps.argmax()
    outcome = "the forwards and the volatilities are distorted: check the curve"
    if in_the_money:
        outcome = "no model fits both calls and puts: check the curve, or set in_the_money = false"
    return (
        f"put-call parity on '{name}' implies a discount factor of "
        f"{own[n] + parity.discount_gaps[n]:.4f} at {parity.terms[n]:.3g} years, "
        f"not the curve's {own[n]:.4f}, so {outcome}",
    )

"""The clock of a history on any market's calendar, and the warnings about histories."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxesg
from jaxesg.calibration.history.clock import years

DAYS = np.arange("2005-01-03", "2024-12-30", dtype="datetime64[D]")
RUN = """
valuation_date = 2024-12-31
curve = { flat = 0.02 }
rates = { model = "deterministic" }
indices.equity = { model = "black-scholes", sigma = 0.2 }
history.equity = { levels = "px.csv", level_column = "px", dividend_yield = 0, cash_rate = 0.02 }
"""


def trading(mask, days=DAYS):
    return days[np.is_busday(days, weekmask=mask)]


def closes(size, volatility=0.2):
    """Twenty years of prices whose moves are all of one size, so their volatility is exactly known."""
    signs = np.random.default_rng(0).permutation(np.resize([1.0, -1.0], size))
    return 100 * np.exp(np.cumsum(volatility * np.sqrt(20 / size) * signs + 0.06 * 20 / size))


def estimated(folder, dates, levels, **changes):
    rows = "".join(f"{date},{level}\n" for date, level in zip(dates, levels, strict=True))
    (folder / "px.csv").write_text("date,px\n" + rows)
    (folder / "run.toml").write_text(RUN)
    keys = {f"history.equity.{key}": value for key, value in ({"sampling": "daily"} | changes).items()}
    report = jaxesg.Run.from_file(folder / "run.toml", keys).estimate().report
    return report["models"]["equity"]["parameters"]["sigma"], report["warnings"]


@pytest.mark.parametrize("mask", ["1111100", "1111001", "1110011", "1111110", "1111011", "1111111"])
def test_every_trading_day_is_equally_long(mask):
    np.testing.assert_allclose(np.diff(years(trading(mask))), 7 / mask.count("1") / 365.25)


def test_a_market_may_change_its_week():
    parts = np.split(DAYS, [7 * 300, 7 * 700])
    dates = np.concatenate([*map(trading, ("1111110", "1111100", "1111001"), parts)])
    in_days = np.diff(years(dates)) * 365.25
    np.testing.assert_allclose(in_days, np.where(dates[1:] < parts[1][0], 7 / 6, 7 / 5))


def test_a_holiday_counts_as_it_does_among_weekdays():
    weekdays = trading("1111100")
    weekdays = weekdays[np.random.default_rng(0).random(len(weekdays)) > 0.04]
    # The same prices a day earlier are those of a market that trades from Sunday to Thursday.
    np.testing.assert_allclose(years(weekdays - 1), years(weekdays))


@pytest.mark.parametrize(
    "dates", [DAYS[6::7], np.arange("2005-02", "2025", dtype="M8[M]").astype("M8[D]")]
)
def test_weekly_and_monthly_samples_with_weekend_dates_run_on_calendar_days(dates):
    np.testing.assert_allclose(years(dates), (dates - dates[0]).astype(float) / 365.25)


@given(st.sets(st.integers(0, 400), min_size=2))
def test_time_rises_and_stays_within_a_week_of_the_calendar(offsets):
    dates = DAYS[sorted(offsets)]
    times = years(dates)
    assert times[0] == 0 and (np.diff(times) > 0).all()
    assert np.abs(365.25 * times - (dates - dates[0]).astype(float)).max() < 7


@pytest.mark.parametrize("mask", ["1111100", "1111001"])
def test_a_stray_saturday_leaves_the_volatility_as_it_is(tmp_path, mask):
    dates, saturday = trading(mask), np.datetime64("2011-12-31")
    levels, place = closes(len(dates)), np.searchsorted(dates, saturday)
    stray = np.insert(dates, place, saturday), np.insert(levels, place, levels[place - 1])
    assert estimated(tmp_path, *stray) == (pytest.approx(0.2, abs=2e-4), [])


def test_a_split_and_a_wild_index_draw_warnings(tmp_path):
    dates = trading("1111100")
    split = closes(len(dates)) / np.where(dates >= np.datetime64("2010-06-01"), 2, 1)
    assert "from 2010-05-31 to 2010-06-01" in estimated(tmp_path, dates, split)[1][0]
    wild = closes(len(dates), 0.7) * np.exp(-0.22 * years(dates))
    assert "a volatility of 70%" in estimated(tmp_path, dates, wild)[1][0]
    assert not estimated(tmp_path, dates, wild, largest_volatility=0.8)[1]


def test_a_history_of_the_sixties_with_years_of_two_digits(tmp_path):
    dates = trading("1111100", DAYS - 7 * 2191)  # 1963 to 1982
    short = [date.item().strftime("%m/%d/%y") for date in dates]
    levels = closes(len(dates))
    assert estimated(tmp_path, short, levels) == estimated(tmp_path, dates, levels)

"""Option chains as exchanges publish them, and swaption tables with units, strikes and dates."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import jaxesg
from jaxesg.errors import InputError, JaxesgWarning
from jaxesg.io.layout import Layout
from jaxesg.io.market_data import Selection, read_swaptions
from jaxesg.io.option_chains import read_option_chain

TODAY = date(2022, 2, 4)
# A call and a put that expire on 18 March 2022, 42 days on.
PAIR = {"call": [1, 0], "strike": [4500, 4500], "maturity": [42 / 365] * 2, "price": [121.5, 110.25]}
CBOE = """
AN INDEX,Last: 4500.53,Change: 23.09
"Date: February 4, 2022 at 4:15 PM EST",Bid: 4499.1,Ask: 4502.3,Size: 1*1,Volume: 0
Expiration Date,Calls,Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest,Strike,\
Puts,Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest
Fri Mar 18 2022,IDX220318C04500000,125,1.5,121,122,10,0.2,0.5,0.001,99,4500.00,\
IDX220318P04500000,108,-2,110,110.5,7,0.21,-0.5,0.001,80
"""
OLD_CBOE = """IDX (AN INDEX),4500.53,+23.09,
Feb 04 2022 @ 16:15 ET,Bid,4499.1,Ask,4502.3,Size,1x1,Vol,0,
Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,
22 Mar 4500.00 (IDX2218C4500),125,pc,121,122,10,99,22 Mar 4500.00 (IDX2218O4500),108,-2,110,110.5,7,80,
"""
YAHOO = """,contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,change,percentChange,volume,\
openInterest,impliedVolatility,inTheMoney,contractSize,currency
0,IDX220318C04500000,2022-02-04 20:59:01+00:00,4500.0,125,121,122,1.5,1.2,10.0,99,0.2,True,REGULAR,USD
0,IDX220318P04500000,2022-01-03 15:00:00+00:00,4500.0,108,110,110.5,0,0,,80,0.21,False,REGULAR,USD
"""
YAHOO_HEADER = (
    "Contract Name\tLast Trade Date (EST)\tStrike\tLast Price\tBid\tAsk\tChange\t% Change\tVolume\t"
    "Open Interest\tImplied Volatility"
)
YAHOO_PAGE = f"""Calls
{YAHOO_HEADER}
IDX220318C04500000\t2/4/2022 3:59 PM\t4,500.00\t125.00\t121.00\t122.00\t+1.50\t+1.21%\t10\t1,099\t20.00%
Puts
{YAHOO_HEADER}
IDX220318P04500000\t1/3/2022 9:30 AM\t4,500.00\t108.00\t110.00\t110.50\t0.00\t-\t-\t80\t21.00%
"""
DATA_SHOP = """underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_1545,ask_1545,\
bid_eod,ask_eod
^IDX,2022-02-04,IDX,2022-03-18,4500.000,C,125,1,2,121,122
^IDX,2022-02-04,IDX,2022-03-18,4500.000,P,108,1,2,110,110.5
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("quotes") / "input.csv"

    def write(text):
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture(scope="module")
def chain(file):
    def read(text, unit=None, quote_date=None, valuation_date=TODAY, **keys):
        found = read_option_chain(
            file(text), Layout(valuation_date=valuation_date, **keys), unit, quote_date
        )
        return {name: list(values) for name, values in found.items()}

    return read


@pytest.fixture(scope="module")
def swaptions(file):
    def read(text, quote_date=None, **keys):
        layout = Layout(valuation_date=TODAY, **keys)
        table = read_swaptions(file(text), "normal", Selection(), "bp", layout, quote_date)
        quotes = zip(table.swaptions.expiry, table.swaptions.tenor, table.volatilities, strict=True)
        return [(e, t, round(1e4 * v, 6)) for e, t, v in quotes], [one.reason for one in table.dropped]

    return read


@pytest.mark.parametrize(
    "text",
    [
        CBOE,
        OLD_CBOE,
        YAHOO,
        YAHOO_PAGE,
        DATA_SHOP,
        "type,strike,Days to expiry,price\ncall,4500,42,121.5\nput,4500,42,110.25",
        "type,strike,Expiration Date,price\nC,4500,Fri Mar 18 2022,121.5\nP,4500,Fri Mar 18 2022,110.25",
        "[DTE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK]\n42, 121, 122, 4500, 110, 110.5",
        "expiry,strike,put_bid,put_ask,ask (call),bid (call)\n42D,4500,110,110.5,122,121",
        "expiry,strike,Call,Put\n42D,4500,121.5,110.25",
        "expiry,strike,Calls,,Puts,\n,,Bid,Ask,Bid,Ask\n42D,$4500,$121,$122,$110,$110.5",
        "expiry,strike,CallPrice,PutPrice\n42D,4500,121.5,110.25",
        ",Puts,,,Calls,\nexpiry,Bid,Ask,Strike,Bid,Ask\n42D,110,110.5,4500,121,122",
        "expiry,Calls,Bid,Ask,Strike,Puts,Bid.1,Ask.1\n42D,a,121,122,4500,b,110,110.5",
        "type,strike,expiry,bid,ask,price\nC,4500,42D,1,2,121.5\nP,4500,42D,1,2,110.25",
        "type,strike,expiry,price,bid,ask\nC,4500,42D,,121,122\nP,4500,42D,,110,110.5",
    ],
)
def test_layouts_of_chains(chain, text):
    assert chain(text) == PAIR


def test_a_named_column_is_the_quote(chain):
    assert chain(CBOE, columns={"price": "Last Sale"})["price"] == [125, 108]
    for text, heading in ((CBOE, "IV"), (YAHOO_PAGE, "Implied Volatility")):
        found = chain(text, columns={"volatility": heading})
        assert found["volatility"] == [0.2, 0.21] and "price" not in found


def test_quotes_without_a_market_are_marked(chain):
    rows = ["0,0.05", ",2", "2,#VALUE!", "2,0", "2.1,2", "2,2"]
    text = "type,strike,expiry,bid,ask\n" + "".join(f"put,90,1,{row}\n" for row in rows)
    found = chain(text.replace("put,90,1,2,2", "put,,1,,\nput,90,1,2,2"))
    reasons = ["no bid", "no bid", "no ask", "no ask", "bid above ask", "names no option", ""]
    assert found["unusable"] == reasons and found["price"][-1] == 2


def test_the_weekly_twin_of_an_option_gives_way(chain):
    weekly = CBOE.splitlines()[-1].replace("IDX", "IDXW").replace("121,122", "123,124")
    found = chain(CBOE.replace("110,110.5", "0,110.5") + weekly)
    assert found["unusable"] == ["", "no bid", "also quoted as IDX", ""]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("expiry,Bid,Ask,Strike,Bid,Ask\n1,1,2,90,3,4", "nothing says which is the calls'"),
        ("expiry,strike,bid,ask\n1,90,3,4", "no column 'type'"),
        ("expiry,strike,gamma\n1,90,3", "no column 'price', nor 'bid' and 'ask', nor 'volatility'"),
        ("type,strike,bid,ask\nput,90,3,4", "no column 'maturity'"),
        ("expiry,strike,call bid,call ask,put bid\n1,90,3,4,5", "the puts have no column 'ask'"),
        ("type,strike,expiry,bid,ask\nput,90,1,0,0", "after trading hours"),
        ("type,strike,expiry,price\nput,,1,2", "line 2, column 'strike': the cell is empty"),
        ("strike,expiry,iv\n90,1,21\n100,1,20", "median volatility is 2,050.00%.*set unit"),
        ("strike,expiry,iv (%)\n90,1,0.21", "median volatility is 0.21%"),
    ],
)
def test_doubtful_chains_are_refused(chain, text, message):
    with pytest.raises(InputError, match=f"input.csv.*{message}"):
        chain(text)


def test_expiries_count_from_the_day_of_the_quotes(chain):
    for text in (CBOE, OLD_CBOE, DATA_SHOP):
        assert chain(text, valuation_date=date(2022, 1, 31)) == chain(text, valuation_date=None) == PAIR
    for text in (CBOE, YAHOO, DATA_SHOP):
        assert chain(text, quote_date=TODAY, valuation_date=date(2022, 2, 28)) == PAIR


def test_the_day_of_the_quotes_is_held_against_the_valuation_date(chain):
    year_end = date(2021, 12, 31)
    with pytest.warns(JaxesgWarning, match="input.csv is dated 2022-02-04"):
        chain(CBOE, valuation_date=year_end)
    with pytest.raises(InputError, match=r"dated 2022-02-04.*quote_date"):
        chain(DATA_SHOP, valuation_date=year_end)
    with pytest.warns(JaxesgWarning, match="35 days from the valuation date"):
        chain(YAHOO, quote_date=TODAY, valuation_date=year_end)


def test_one_day_is_taken_from_a_history(chain, swaptions):
    earlier = DATA_SHOP.partition("\n")[2].replace("2022-02-04", "2022-02-03")
    assert chain(DATA_SHOP + earlier)["unusable"] == ["", "", *["quoted on another day"] * 2]
    text = "date,expiry,tenor,vol\n2022-02-03,1,5,61\n2022-02-04,1,5,60"
    assert swaptions(text) == ([(1, 5, 60)], ["quoted on another day"])
    assert swaptions(text, quote_date=date(2022, 2, 3))[0] == [(1, 5, 61)]


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.permutations(range(6)), st.lists(st.integers(1, 9999), min_size=4, max_size=4))
def test_headed_sides_may_stand_in_any_order(chain, order, cents):
    a, b, c, d = (n / 100 for n in sorted(cents))
    rows = ["expiry", "strike", "call bid", "call ask", "put bid", "put ask"], [1, 90, a, c, b, d]
    found = chain("\n".join(",".join(str(row[n]) for n in order) for row in rows))
    assert found["call"] == [1, 0] and found["price"] == pytest.approx([(a + c) / 2, (b + d) / 2])


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(
    st.lists(
        st.sampled_from(["type", "bid", "ask", "Calls", "Puts", "iv", "symbol", "date", ""]), max_size=6
    ),
    st.lists(
        st.lists(
            st.sampled_from(["", "1", "0", "-", "C", "X220318C00090000", "2022-02-04"]), max_size=8
        ),
        max_size=3,
    ),
)
def test_any_chain_gives_quotes_or_an_error(chain, header, rows):
    try:
        found = chain("\n".join(map(";".join, [["strike", "expiry", *header], *rows])))
    except InputError as error:
        assert "input.csv" in str(error)
    else:
        assert len({len(values) for values in found.values()}) == 1


def black(strike, volatility, call):
    """A year's option on a spot of 100, at a rate of 2%."""
    sign, forward = (1 if call else -1), 100 * np.exp(0.02)
    d = np.log(forward / strike) / volatility + volatility / 2
    return (
        sign
        * np.exp(-0.02)
        * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - volatility)))
    )


def test_volatilities_become_prices_out_of_the_money(chain):
    rows = chain("strike,expiry,implied vol\n90,1,25\n101,1,21\n110,1,18\n120,1,0\n,1,", "percent")
    index = jaxesg.BlackScholes(spot=100, sigma=0.2)
    economy = jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(0.02)), {"equity": index})
    found = jaxesg.screen_options(economy, "equity", **rows)
    expected = [black(90, 0.25, False), black(101, 0.21, False), black(110, 0.18, True)]
    np.testing.assert_allclose(found.quotes.prices, expected, rtol=1e-12)
    assert found.dropped == (
        (3, None, 120, 1, None, "no volatility"),
        (4, None, None, None, None, "names no option"),
    )
    with pytest.raises(InputError, match="forwards cannot be 'parity' with volatilities"):
        jaxesg.screen_options(economy, "equity", **rows, forwards="parity")


def test_a_run_file_prices_a_chain_at_the_mid(tmp_path):
    (tmp_path / "chain.csv").write_text(CBOE)
    (tmp_path / "run.toml").write_text(
        'valuation_date = 2022-02-28\ncurve.flat = 0.02\nrates.model = "deterministic"\n'
        'indices.equity = { model = "black-scholes", spot = 4500, sigma = 0.2 }\n'
        'calibration.equity = { options = "chain.csv", quote_date = 2022-02-04 }'
    )
    quotes = jaxesg.Run.from_file(tmp_path / "run.toml").quotes["equity"]
    assert list(quotes.prices) == PAIR["price"] and list(quotes.instruments.expiry) == PAIR["maturity"]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Days to expiry,tenor,vol\n73,5,60", {}),
        ("Expiry in days,Tenor (months),vol\n73,60,60", {}),
        ("Expiry (days),5Y,7Y\n73,60,", {}),
        ("Days to expiry,5Y,7Y\n73,60,", {}),
        ("Expiry (days) / Tenor (months),60,84\n73,60,", {}),
        ("Expiry (days) \\ Tenor (years),5,7\n73,60,", {}),
        ("Expiry (days),5,7\n73,60,", {"time_unit": {"tenor": "years"}}),
        ("expiry,60,84\n73,60,", {"time_unit": {"expiry": "days", "tenor": "months"}}),
        ("expiry,5-Year,7-Year\nMon Apr 18 2022,60,", {}),
        ("expiry,medium\n0.2,60", {"tenor_of": {"medium": 5}}),
    ],
)
def test_units_of_time_in_swaption_tables(swaptions, text, keys):
    assert swaptions(text, **keys)[0] == [(0.2, 5, 60)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Expiry (days),5,7\n73,60,", "'5' could be years or days.*time_unit.tenor"),
        ("Expiry/Tenor (months),60,84\n6,60,", "'6' could be years or months.*time_unit.expiry"),
        ("expiry,tenor,strike,vol\n1,5,0,60\n1,5,0.01,62", "write ATM beside them"),
        ("expiry,tenor,Black vol\n1,5,60", "contradicts vol_type"),
        ("date,expiry,tenor,vol\n2021-06-30,1,5,60", "dated 2021-06-30"),
    ],
)
def test_doubtful_swaption_tables_are_refused(swaptions, text, message):
    with pytest.raises(InputError, match=f"input.csv.*{message}"):
        swaptions(text)


def test_swaptions_that_say_nothing_are_listed(swaptions):
    rows = [
        "1,5,0,60",
        "1,5,-50,64",
        "0,5,0,50",
        "2,5,0,0",
        "4,5,0,#DIV/0!",
        "3,5,0,-99.99",
        "12M,5,0.0,60",
    ]
    quotes, reasons = swaptions("\n".join(["expiry,tenor,strike_offset_bp,normal_vol", *rows]))
    assert quotes == [(1, 5, 60)]
    assert reasons == ["not at the money", "expired", *["no volatility"] * 3, "duplicate"]


def test_a_real_cube_gives_its_at_the_money_quotes(market):
    path = market / "cubes/EUR_2024-06-10_cube_normal_vol.csv"
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    table = read_swaptions(path, "normal", Selection())
    np.testing.assert_array_equal(table.volatilities, rows[rows[:, 2] == 0, 3])
    assert len(table.dropped) == np.count_nonzero(rows[:, 2])

"""Small look-alikes of what publishers offer for download are read as they come."""

from datetime import date

import numpy as np
import pytest

from jaxesg.errors import InputError, JaxesgWarning
from jaxesg.io.curve_quotes import read_quotes
from jaxesg.io.history import read_history
from jaxesg.io.layout import Layout
from jaxesg.io.policy_data import read_mortality

pytestmark = pytest.mark.filterwarnings("error::jaxesg.errors.JaxesgWarning")

ECB = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM."
BUBA = [f"BBSIS.D.I.ZST.ZI.EUR.S1311.B.A604.{term}.R.A.A._Z._Z.A" for term in ("R005X", "R10XX")]
H15 = "Market yield on U.S. Treasury securities at {}  constant maturity, quoted on investment basis"
# Each has 3.1% and 3.2% for half a year, and 4.1% and 4.2% for ten years, on 29 and 30 January 2024.
CURVES = {
    "fred": "observation_date,DGS10,DGS6MO,DFII10,T10Y2Y\n2024-01-29,4.1,3.1,1,.\n2024-01-30,4.2,3.2,1,",
    "h15": f""""Series Description","{H15.format("6-month")}","{H15.format("10-year")}"
"Unit:","Percent:_Per_Year","Percent:_Per_Year"
"Multiplier:","1","1"
"Currency:","NA","NA"
"Unique Identifier: ","H15/H15/RIFLGFCM06_N.B","H15/H15/RIFLGFCY10_N.B"
"Time Period","RIFLGFCM06_N.B","RIFLGFCY10_N.B"
2024-01-29,3.10,4.10
2024-01-30,3.20,4.20""",
    "ecb portal": f""""DATE","TIME PERIOD","Spot rate, 6m maturity ({ECB}SR_6M)","Spot ({ECB}SR_10Y)"
"2024-01-29","29 Jan 2024","3.1","4.1"
"2024-01-30","30 Jan 2024","3.2","4.2\"""",
    "ecb warehouse": f"""Data Source in SDW: a link
,{ECB}SR_6M,{ECB}SR_10Y
,"Euro area, 6-month maturity","Euro area, 10-year maturity"
Collection:,End of period (E),End of period (E)
Period\\Unit:,[Percent per annum],[Percent per annum]
2024-01-30,3.2,4.2
2024-01-29,3.1,4.1""",
    "ecb long": "KEY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,UNIT\n"
    + "".join(
        f"{ECB}{code},{code},2024-01-{day},{value + (day - 28) / 10:.1f},PCPA\n"
        for code, value in (("BETA0", 1), ("IF_10Y", 6), ("PY_10Y", 5), ("SR_10Y", 4), ("SR_6M", 3))
        for day in (29, 30)
    ),
    "bundesbank": f""""",{BUBA[0]},{BUBA[0]}_FLAGS,{BUBA[1]},{BUBA[1]}_FLAGS
"",Term structure / residual maturity of 0.5 years,,Term structure / residual maturity of 10.0 years,
Decimals,2,,2,
unit,percent,,percent,
unit multiplier,One,,One,
last update,2024-02-01 10:32:51,,2024-02-01 10:32:51,
2024-01-29,3.10,,4.10,
2024-01-30,3.20,,4.20,
"",General: estimated from listed Federal securities.,,,""",
    "bundesbank in german": """;BBK01.WT3200;BBK01.WT3200_FLAGS;BBK01.WT3229;BBK01.WT3229_FLAGS
;Zinsstruktur / 0,5 Jahre RLZ / Tageswerte;;Zinsstruktur / 10,0 Jahre RLZ / Tageswerte;
Einheit;Prozent;;Prozent;
Dimension;Eins;;Eins;
Stand vom;01.02.2024 12:00:00 Uhr;;01.02.2024 12:00:00 Uhr;
29.01.2024;3,10;;4,10;
30.01.2024;3,20;;4,20;""",
    "in words": "Date,EUR 6M (%),EUR 10-Year (%),Source\n2024-01-29,3.1,4.1,a\n2024-01-30,3.2,4.2,b",
    "corner": "Date \\ months,6,120\n,%,%\n2024-01-29,3.1,4.1\n2024-01-30,3.2,4.2\nAverage,3.15,4.15",
    "merged": ",Maturity in months,\nDate,6,120\n2024-01-29,3.1%,4.1%\n2024-01-30,3.2%,4.2%",
}
FED_SVENSSON = """"Note: a research product, and no statistical release."

Series,Compounding Convention,Mnemonic(s)
Zero-coupon yield,Continuously Compounded,SVENYXX
Par yield,Coupon-Equivalent,SVENPYXX

Date,BETA0,SVEN1F01,SVENF01,SVENPY01,SVENPY10,SVENY01,SVENY10,TAU1,TAU2
1961-06-14,3.9,3.8,3.4,3.0,NA,2.9,NA,0.3,-999.99
2024-01-30,4.1,4.0,4.3,4.8,4.1,4.7,4.0,1.2,11.0
"""


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "download.csv").write_text(text, encoding="utf-8")
        return tmp_path / "download.csv"

    return write


@pytest.mark.parametrize("publisher", CURVES)
def test_yield_curves(file, publisher):
    path = file(CURVES[publisher])
    history = read_history(path)
    assert history.dates.tolist() == [date(2024, 1, 29), date(2024, 1, 30)]
    assert history.maturities.tolist() == [0.5, 10]
    np.testing.assert_allclose(history.values, [[0.031, 0.041], [0.032, 0.042]])
    quotes = read_quotes(path, "zero_rates", None, Layout(valuation_date=date(2024, 1, 30)))
    assert dict(zip(quotes.maturities, quotes.rates, strict=True)) == pytest.approx(
        {0.5: 0.032, 10: 0.042}
    )
    assert quotes.day == date(2024, 1, 30)


@pytest.mark.parametrize(
    ("kind", "rates"), [("zero_rates", [0.047, 0.04]), ("par_yields", [0.048, 0.041])]
)
def test_the_feds_svensson_curve(file, kind, rates):
    quotes = read_quotes(file(FED_SVENSSON), kind, None, Layout(valuation_date=date(2024, 1, 30)))
    assert (quotes.maturities.tolist(), quotes.rates.tolist()) == ([1, 10], pytest.approx(rates))
    assert quotes.published_as_continuous == (kind == "zero_rates")
    history = read_history(file(FED_SVENSSON), par=kind == "par_yields", start="2000-01-01")
    assert history.values[-1] == pytest.approx(rates)


def test_doubts_about_a_publishers_series(file):
    with pytest.warns(JaxesgWarning, match="read as decimals, though 'DGS1' is published in percent"):
        read_history(file("date,DGS1\n2021-01-04,0.10"))
    with pytest.warns(JaxesgWarning, match="codes of zero rates, but is read as par rates"):
        read_history(file(CURVES["ecb portal"]), par=True)
    with pytest.raises(InputError, match="line 3: the numbers are scaled by '100'"):
        read_history(file(CURVES["h15"].replace('"1","1"', '"100","100"')))
    with pytest.raises(InputError, match="these are forward rates"):
        read_history(file(CURVES["ecb portal"].replace("SR_", "IF_")))


def test_a_key_maps_any_other_heading(file):
    path = file("date,EONIA,Swap 10Y,Bund 10Y\n2024-01-29,3.1,4.1,5")
    with pytest.raises(InputError, match=r"'Swap 10Y' and 'Bund 10Y' may be different.*tenor_of"):
        read_history(path, unit="percent")
    history = read_history(path, None, "percent", Layout(tenor_of={"eonia": 0.25, "Swap 10Y": 10}))
    assert (history.maturities.tolist(), history.values[0]) == (
        [0.25, 10],
        pytest.approx([0.031, 0.041]),
    )
    path = file("tenor,rate\nEONIA,0.01\n1Y6M,0.02")
    with pytest.raises(InputError, match=r"line 2, column 'tenor': 'EONIA' is not a number.*tenor_of"):
        read_quotes(path, "swaps")
    assert read_quotes(path, "swaps", None, Layout(tenor_of={"EONIA": 0.25})).maturities.tolist() == [
        0.25,
        1.5,
    ]


YFINANCE = (
    "Price,Close,Close,Volume\nTicker,^DJI,^GSPC,^GSPC\nDate,,,\n2024-01-29,7,100,0\n2024-01-30,8,101,0"
)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("Date,Close,Adj Close\n2024-01-26,null,null\n2024-01-29,9,100\n2024-01-30,9,101", "Adj Close"),
        ("Date,Close\n2024-01-29 00:00:00-05:00,100\n2024-01-30 00:00:00-05:00,101", "Close"),
        ('Date,Close*\n"Jan 30, 2024",101.00\n"Jan 29, 2024",100.00\n*Adjusted for splits,', "Close"),
        ("Price,Close,High\nTicker,^GSPC,^GSPC\nDate,,\n2024-01-29,100,1\n2024-01-30,101,1", "Close"),
        ("Ticker,^GSPC,^GSPC\nPrice,High,Close\nDate,,\n2024-01-29,1,100\n2024-01-30,1,101", "Close"),
        (YFINANCE, "Close / ^GSPC"),
        (YFINANCE, 3),
    ],
)
def test_yahoo(file, text, column):
    history = read_history(file(text), [column])
    assert (str(history.dates[-1]), history.values[-2:, 0].tolist()) == ("2024-01-30", [100, 101])


def test_two_tickers_need_a_choice(file):
    with pytest.raises(
        InputError, match=r"'Close / \^DJI' and 'Close / \^GSPC' both mean Close.*2 or 3"
    ):
        read_history(file(YFINANCE), ["Close"])


HMD = """Utopia, Life tables (period 1x1), Males\tLast modified: 03 Jun 2022;  Methods Protocol: v6

  Year          Age         mx       qx    ax      lx      Lx
  2019         109      0.70000  0.52000  0.50      30      22
  2019         110+     0.75000  1.00000  1.33      15      20
  2020         109      0.66667  0.50000  0.50      30      22
  2020         110+     0.75000  1.00000  1.33      15      20
"""


def test_the_human_mortality_database(file):
    with pytest.raises(InputError, match=r'a table for each Year.*rows.mortality.Year = "2020"'):
        read_mortality(file(HMD))
    layout = Layout(rows={"year": "2020"})
    assert read_mortality(file(HMD), layout=layout).by_age[109:112].tolist() == [0.5, 1, 1]
    assert read_mortality(file(HMD), "mx", layout).by_age[109] == pytest.approx(0.5, abs=1e-5)
    with pytest.raises(
        InputError, match=r"rows.Year is '2021', but the column runs from '2019' to '2020'"
    ):
        read_mortality(file(HMD), layout=Layout(rows={"Year": "2021"}))


def soa_table(number, heading, rows):
    about = f'Table # ,{number}\nScaling Factor:,0\n"Row, Column (if applicable)->id:",Age\n'
    return f"{about}\nRow\\Column,{heading}\n{rows}\n"


def test_the_society_of_actuaries(file):
    top, ultimate = "Table Name:,An example\nTable Identity:,1\n\n", "50,0.004\n51,0.005\n"
    assert read_mortality(file(top + soa_table(1, "1", ultimate))).by_age[50:52].tolist() == [
        0.004,
        0.005,
    ]
    select = soa_table(1, "1,2", "".join(f"{age},0.001,0.002\n" for age in range(100)))
    with pytest.warns(JaxesgWarning, match="only its ultimate rates"):
        table = read_mortality(file(top + select + soa_table(2, "1", ultimate)))
    assert table.by_age[50:52].tolist() == [0.004, 0.005]
    with pytest.raises(InputError, match="a second table starts here"):
        read_mortality(file(top + soa_table(1, "1", ultimate) + soa_table(2, "1", ultimate)))

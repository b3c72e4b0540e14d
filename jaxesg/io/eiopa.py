"""The reader of EIOPA's monthly workbook of risk-free term structures."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from jaxesg.curves.smith_wilson import SmithWilson
from jaxesg.errors import FileError, ParameterError, suggestion
from jaxesg.io.cells import heading_key, is_number, letters
from jaxesg.io.dates import find_dates, parse_date
from jaxesg.io.eiopa_countries import find_country
from jaxesg.io.layout import Layout
from jaxesg.io.read_table import read_table
from jaxesg.io.table import Table
from jaxesg.io.text import read_bytes
from jaxesg.io.workbook import Workbook, is_workbook
from jaxesg.numerics.checks import Floats, concrete

# As in EUR_31_12_2022_SWP_LLP_20_EXT_40_UFR_3.45: the code of the country, and in most months the date.
_CURVE_NAME = re.compile(r"([A-Z]{2,3})_(\d\d?_\d\d?_\d{4})?.*")
_EXPECTED = "EIOPA's workbook is named as in EIOPA_RFR_20241231_Term_Structures.xlsx"


@dataclass(frozen=True)
class PublishedCurve:
    """One country's annually compounded rates, and the parameters that they were made with."""

    day: date | None
    maturities: Floats
    rates: Floats
    ufr: float
    alpha: float
    country: str
    currency: str | None
    last_liquid_point: float | None
    credit_risk_adjustment: float | None
    volatility_adjustment: float | None

    def curve(self) -> SmithWilson:
        """The curve through every published rate. It is EIOPA's fit, and is not checked."""
        return SmithWilson.from_zero_rates(
            self.maturities, self.rates, ufr=self.ufr, alpha=self.alpha, limits=None
        )


class EiopaSheet:
    """The curves of all countries, with or without the volatility adjustment."""

    def __init__(self, path: Path, volatility_adjustment: bool = False) -> None:
        if not is_workbook(read_bytes(path)):
            raise FileError(path, f"is not an xlsx workbook; {_EXPECTED}")
        sheet = "RFR_spot_with_VA" if volatility_adjustment else "RFR_spot_no_VA"
        self._table: Table = read_table(path, {"Euro": ()}, Layout(sheet=sheet))
        self._first, self._adjusted = self._table.used[0], volatility_adjustment
        self._day = (
            self._day_in_names() or _day_on_cover(path) or next(iter(find_dates(path.name)), None)
        )

    @property
    def countries(self) -> list[str]:
        """The names in the sheet, which differ from year to year."""
        return [name for name in self._table.header.cells[self._first :] if name]

    def published(self, country: str) -> PublishedCurve:
        """The curve of a country, by its name, its code or its currency."""
        table, position = self._table, self._position(country)
        labels, cells = table.column(self._first - 1), table.column(position)
        years = [n for n, label in enumerate(labels) if is_number(label.text)]
        if not years:
            raise FileError(table.place, f"has no maturities left of the column 'Euro'; {_EXPECTED}")
        # Until October 2015, alpha was labelled alpha_fit.
        names = [heading_key(label.text).removesuffix("fit") for label in labels]
        parameters = dict(zip(names, cells, strict=True))
        for name in sorted({"ufr", "alpha"} - parameters.keys()):
            raise FileError(table.place, f"has no row '{name}'; {_EXPECTED}")

        def stated(name: str, divisor: float) -> float | None:
            known = name in parameters and is_number(parameters[name].text)
            return float(parameters[name].text.replace(",", ".")) / divisor if known else None

        name = table.header.cells[position]
        quotes, ufr, alpha = [cells[n] for n in years], [parameters["ufr"]], [parameters["alpha"]]
        with table.blaming({"rates": quotes, "ufr": ufr, "alpha": alpha}):
            return PublishedCurve(
                day=self._day,
                maturities=table.years([labels[n] for n in years]),
                rates=concrete("rates", table.rates(quotes, "decimal", 1.0, ""), low=-0.5, high=1.0),
                ufr=concrete("ufr", table.rates(ufr, "percent", 1.0, ""), low=0.001, high=0.2).item(),
                alpha=concrete("alpha", table.numbers(alpha), low=0.001, high=10.0).item(),
                country=name,
                currency=known.currency(self._day) if (known := find_country(name)) else None,
                last_liquid_point=stated("llp", 1),
                credit_risk_adjustment=stated("cra", 10_000),
                volatility_adjustment=(self._adjusted and stated("va", 10_000)) or 0.0,
            )

    def _position(self, country: str) -> int:
        headings, known = self._table.header.cells, find_country(country, self._day)
        names = known.names if known else {letters(country)}
        columns = [n for n in range(self._first, len(headings)) if headings[n]]
        named = [n for n in columns if letters(headings[n]) in names]
        coded = [n for n in columns if (code := self._curve_name(n)) and code[1] == country.upper()]
        if named or coded:
            return (named or coded)[0]
        advice = suggestion(country, self.countries)
        raise ParameterError("country", f"cannot be '{country}', which this workbook lacks: {advice}")

    def _curve_name(self, position: int) -> re.Match[str] | None:
        rows = [*self._table.under, *self._table.rows]
        return _CURVE_NAME.fullmatch(rows[0].at(position))

    def _day_in_names(self) -> date | None:
        name = self._curve_name(self._first)
        return parse_date(name[2].replace("_", "."), "day-first") if name and name[2] else None


def _day_on_cover(path: Path) -> date | None:
    with suppress(FileError):
        book = Workbook(path, read_bytes(path))
        texts = (text for row in book.cells(book.sheets("Main_Menu")[0]) for text in row if text)
        return next(filter(None, (parse_date(text, "day-first") for text in texts)), None)
    return None

"""The reader of EIOPA's monthly workbook of risk-free term structures."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from jaxesg.curves.smith_wilson import SmithWilson
from jaxesg.errors import FileError, ParameterError, suggestion
from jaxesg.io.cells import heading_key, is_number
from jaxesg.io.layout import Layout
from jaxesg.io.read_table import read_table
from jaxesg.io.table import Cell, Table
from jaxesg.io.text import read_bytes
from jaxesg.io.workbook import is_workbook
from jaxesg.numerics.checks import Floats, concrete

# As in EUR_31_12_2022_SWP_LLP_20_EXT_40_UFR_3.45: the code of the country, and the date.
_CURVE_NAME = re.compile(r"([A-Z]{2,3})_(\d\d?)_(\d\d?)_(\d{4})_.*")
_RENAMED = ({"czechia", "czechrepublic"}, {"turkey", "t\u00fcrkiye"})
_EXPECTED = "EIOPA's workbook is named as in EIOPA_RFR_20241231_Term_Structures.xlsx"


@dataclass(frozen=True)
class PublishedCurve:
    """One country's annually compounded rates, and the parameters that they were made with."""

    day: date | None
    maturities: Floats
    rates: Floats
    ufr: float
    alpha: float

    def curve(self) -> SmithWilson:
        """The curve through every published rate."""
        return SmithWilson.from_zero_rates(self.maturities, self.rates, ufr=self.ufr, alpha=self.alpha)


class EiopaSheet:
    """The curves of all countries, with or without the volatility adjustment."""

    def __init__(self, path: Path, volatility_adjustment: bool = False) -> None:
        if not is_workbook(read_bytes(path)):
            raise FileError(path, f"is not an xlsx workbook; {_EXPECTED}")
        sheet = "RFR_spot_with_VA" if volatility_adjustment else "RFR_spot_no_VA"
        self._table: Table = read_table(path, {"Euro": ()}, Layout(sheet=sheet))
        self._first = self._table.used[0]

    @property
    def countries(self) -> list[str]:
        """The names in the sheet, which differ from year to year."""
        return [name for name in self._table.header.cells[self._first :] if name]

    def published(self, country: str) -> PublishedCurve:
        """The curve of a country, by its name or its code."""
        table = self._table
        labels, cells = table.column(self._first - 1), table.column(self._position(country))
        years = [n for n, label in enumerate(labels) if is_number(label.text)]
        if not years:
            raise FileError(table.place, f"has no maturities left of the column 'Euro'; {_EXPECTED}")
        parameters = {heading_key(label.text): cell for label, cell in zip(labels, cells, strict=True)}
        for name in sorted({"ufr", "alpha"} - parameters.keys()):
            raise FileError(table.place, f"has no row '{name}'; {_EXPECTED}")
        quotes, ufr, alpha = [cells[n] for n in years], [parameters["ufr"]], [parameters["alpha"]]
        with table.blaming({"rates": quotes, "ufr": ufr, "alpha": alpha}):
            return PublishedCurve(
                day=_day(cells[0]),
                maturities=table.years([labels[n] for n in years]),
                rates=concrete("rates", table.rates(quotes, "decimal", 1.0, ""), low=-0.5, high=1.0),
                ufr=concrete("ufr", table.rates(ufr, "percent", 1.0, ""), low=0.001, high=0.2).item(),
                alpha=concrete("alpha", table.numbers(alpha), low=0.001, high=10.0).item(),
            )

    def _position(self, country: str) -> int:
        wanted, headings = heading_key(country), self._table.header.cells
        names = next((same for same in _RENAMED if wanted in same), {wanted})
        for n in range(self._first, len(headings)):
            code = _CURVE_NAME.fullmatch(self._table.column(n)[0].text)
            if headings[n] and (
                heading_key(headings[n]) in names or (code and code[1].lower() == wanted)
            ):
                return n
        advice = suggestion(country, self.countries)
        raise ParameterError("country", f"cannot be '{country}', which this workbook lacks: {advice}")


def _day(name: Cell) -> date | None:
    if match := _CURVE_NAME.fullmatch(name.text):
        with suppress(ValueError):
            return date(int(match[4]), int(match[3]), int(match[2]))
    return None

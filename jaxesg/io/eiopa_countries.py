"""The countries in EIOPA's workbooks, whose names, codes and currencies have changed over the years."""

from datetime import date
from typing import NamedTuple

from jaxesg.io.cells import letters

# The ISO code, the currency, and the other names and codes that are in use.
_COUNTRIES = """
    EU EUR Euro|Euro area|Eurozone|EA
    AT EUR Austria; BE EUR Belgium; BG BGN Bulgaria; HR HRK Croatia; CY EUR Cyprus
    CZ CZK Czechia|Czech Republic; DK DKK Denmark; EE EUR Estonia; FI EUR Finland; FR EUR France
    DE EUR Germany; GR EUR Greece|EL; HU HUF Hungary; IS ISK Iceland; IE EUR Ireland|Ireland, Republic of
    IT EUR Italy; LV EUR Latvia; LT EUR Lithuania; LU EUR Luxembourg; MT EUR Malta; NL EUR Netherlands
    NO NOK Norway; PL PLN Poland; PT EUR Portugal; RO RON Romania; RU RUB Russia; SK EUR Slovakia
    SI EUR Slovenia; ES EUR Spain; SE SEK Sweden; CH CHF Switzerland; LI CHF Liechtenstein
    GB GBP United Kingdom|UK; AU AUD Australia; BR BRL Brazil; CA CAD Canada; CL CLP Chile
    CN CNY China|China, People's Republic of; CO COP Colombia; HK HKD Hong Kong; IN INR India
    JP JPY Japan; MY MYR Malaysia; MX MXN Mexico; NZ NZD New Zealand; SG SGD Singapore
    ZA ZAR South Africa; KR KRW South Korea|Korea, South|Korea; TW TWD Taiwan; TH THB Thailand
    TR TRY Turkey|T\u00fcrkiye; US USD United States|United States of America|USA
"""
_JOINED_THE_EURO = {"HR": 2023, "BG": 2026}


class Country(NamedTuple):
    """A country's own currency, and its names and codes as `letters` gives them."""

    code: str
    own_currency: str
    names: frozenset[str]

    def currency(self, day: date | None) -> str:
        """The currency on a day."""
        joined = day and day.year >= _JOINED_THE_EURO.get(self.code, 9999)
        return "EUR" if joined else self.own_currency


def _parse(entry: str) -> Country:
    code, currency, names = entry.split(maxsplit=2)
    return Country(code, currency, frozenset(map(letters, [code, *names.split("|")])))


_ALL = [_parse(entry) for line in _COUNTRIES.strip().splitlines() for entry in line.split(";")]


def find_country(name: str, day: date | None = None) -> Country | None:
    """The country of a name, a code or a currency. `EUR` is the euro area, and `CHF` Switzerland."""
    wanted = letters(name)
    return next((c for c in _ALL if wanted in c.names or wanted == c.currency(day).lower()), None)

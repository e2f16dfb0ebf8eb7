"""Currency signs, and the rule that a market has only one currency."""

import re

from copace.envs.errors import InputError

# Each code, with the sign that may stand for it.
CODES = {
    **dict.fromkeys(("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN", "BRL"), "$"),
    **dict.fromkeys(("JPY", "CNY", "RMB"), "¥"),
    **dict.fromkeys(("SEK", "NOK", "DKK"), "kr"),
    **{"EUR": "€", "GBP": "£", "INR": "₹", "RUB": "₽", "KRW": "₩", "PLN": "zł", "CHF": "CHF"},
}
SIGN = rf"[A-Z]{{0,2}}\p{{Sc}}|{'|'.join(CODES)}|kr|zł|元"  # For polars.
_SPELLINGS = {"US$": "USD", "RMB": "CNY", "元": "CNY", "\uffe5": "¥", "R$": "BRL", "CA$": "CAD"}
_SPELLINGS |= {"C$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD"}
UNIT = rf"(?:(?<![a-z])(?:{'|'.join(CODES)}|cpm|cpc|cents?|micros)(?![a-z])|[$€£¥₹₽₩])"
_WITH_UNIT = re.compile(
    rf"(.+?)[\s_,]*(?:[(\[]([^()\[\]]*{UNIT}[^()\[\]]*)[)\]]|(?:in[ _])?({UNIT}))", re.IGNORECASE
)


def split_unit(heading: str) -> tuple[str, str]:
    """'Bid (USD)' and 'bid_usd' are a name and a unit. 'Bid (previous)' is just a name."""
    found = _WITH_UNIT.fullmatch(heading[:200])
    return (found[1], found[2] or found[3]) if found else (heading, "")


class Currencies:
    """Those met so far."""

    def __init__(self) -> None:
        self._places: dict[str, str] = {}

    def meet(self, sign: str, place: str) -> None:
        name = _SPELLINGS.get(sign, sign)
        for other, where in self._places.items():
            if other not in (name, CODES.get(name)) and CODES.get(other) != name:
                raise InputError(
                    f"there are two currencies, {other} ({where}) and {name} ({place}); "
                    "convert the amounts to one"
                )
        self._places.setdefault(name, place)

"""Currency signs and units, and the rule that a market has only one currency."""

import re

from copace.envs.errors import InputError

# Each code, with the sign that may stand for it.
CODES = {
    **dict.fromkeys(("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN", "BRL"), "$"),
    **dict.fromkeys(("JPY", "CNY", "RMB"), "¥"),
    **dict.fromkeys(("SEK", "NOK", "DKK"), "kr"),
    **{"EUR": "€", "GBP": "£", "INR": "₹", "RUB": "₽", "KRW": "₩", "PLN": "zł", "CHF": "CHF"},
}
_ALIASES = {
    "US$": "USD", "CA$": "CAD", "C$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD",
    "S$": "SGD", "R$": "BRL", "RMB": "CNY", "元": "CNY", "\uffe5": "¥",
}  # fmt: skip
# A currency beside an amount, as a pattern for polars.
SIGN = rf"[A-Z]{{0,2}}\p{{Sc}}|{'|'.join(CODES)}|kr|zł|元"
# A currency or a scale in a heading, as a pattern for `re`.
UNIT = rf"(?:(?<![a-z])(?:{'|'.join(CODES)}|cpm|cpc|cents?|micros)(?![a-z])|[$€£¥₹₽₩])"
_NAME_AND_UNIT = re.compile(
    rf"(.+?)[\s_,]*(?:[(\[]([^()\[\]]*{UNIT}[^()\[\]]*)[)\]]|(?:in[ _])?({UNIT}))", re.IGNORECASE
)


def split_unit(heading: str) -> tuple[str, str]:
    """Return a heading's name and unit. "Bid (USD)" and "bid_usd" have one; "Bid (old)" has ""."""
    match = _NAME_AND_UNIT.fullmatch(heading[:200])
    return (match[1], match[2] or match[3]) if match else (heading, "")


class CurrencyCheck:
    """Refuses a second currency, over all the tables of one market."""

    def __init__(self) -> None:
        self._first_locations: dict[str, str] = {}

    def add(self, sign: str, location: str) -> None:
        """Record a sign or a code, and raise InputError if it conflicts with an earlier one."""
        currency = _ALIASES.get(sign, sign)
        for other, other_location in self._first_locations.items():
            if other not in (currency, CODES.get(currency)) and CODES.get(other) != currency:
                raise InputError(
                    f"there are two currencies, {other} ({other_location}) and {currency} "
                    f"({location}); convert the amounts to one"
                )
        self._first_locations.setdefault(currency, location)

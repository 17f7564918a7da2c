"""Amounts with a currency, a per cent sign or a unit: $1,234.50, (€ 12), R$ 3595, 7,5 %, 12 kg."""

import re

_SYMBOL = r"[A-Z]{0,3}[$¢-¥฿₠-₿]"
_CODES = "USD EUR GBP JPY CHF CAD AUD NZD CNY HKD SGD INR BRL MXN ZAR SEK NOK DKK PLN CZK HUF RON TRY RUB KRW"
_CURRENCY = rf"{_SYMBOL}|{_CODES.replace(' ', '|')}|kr\.?|zł|Kč|Rs\.?|Rp"
_AMOUNT = re.compile(
    rf"(?P<sign>[-+−(]?)(?:(?P<before>{_CURRENCY})\s*(?P<inner>[-+−(]?))?(?P<digits>\.?\d(?:[\d.,\s'’]*\d)?)"
    rf"(?(before)(?P<times>[kKMB]?)|\s*(?P<after>{_CURRENCY}|[%‰]|(?<=\s)(?:k?m|kg|t)))(?P<close>\)?)"
)
_POWERS = {"k": "e3", "K": "e3", "M": "e6", "B": "e9"}
# Where these stand before a number, a comma groups its digits.
_ENGLISH = re.compile(r"(US|CA?|AU?|NZ|HK|S)?\$|[£¥₹€]")
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d+)?")


def split(cell: str, decimal: str | None = None) -> tuple[str, str]:
    """The bare number and its unit, or else the cell and no unit. Brackets make an amount negative."""
    found = _AMOUNT.fullmatch(cell.strip())
    if not found or ("(" in (signs := found["sign"] + (found["inner"] or ""))) != bool(found["close"]):
        return cell, ""
    digits, unit = found["digits"], found["before"] or found["after"]
    if decimal != "," and _ENGLISH.fullmatch(found["before"] or "") and _GROUPED.fullmatch(digits):
        digits = digits.replace(",", "")
    return signs.replace("(", "-") + digits + _POWERS.get(found["times"], ""), unit


def may_group_by_points(unit: str) -> bool:
    """Whether 1.234 of this is as likely to be over a thousand."""
    return unit == "€" or bool(re.fullmatch(_CURRENCY, unit) and not _ENGLISH.fullmatch(unit))

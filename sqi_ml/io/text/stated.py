"""A sampling rate that is written out above the data."""

import re

_RATE = re.compile(
    r"(?<![a-z])(?:sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency)?)|fs|srate)(?:_hz)?"
    r"[ \"]{0,3}(?:[\[(](?P<before>k?hz)[\])])?[\s\"=:,;|]{0,8}"
    r"(?P<number>\d{1,6}(?:[.,]\d+)?(?:e[-+]?\d{1,2})?)[ ,;\t]?(?P<after>[a-z]*)",
    re.IGNORECASE | re.ASCII,
)
_HERTZ = {"": 1, "hz": 1, "sps": 1, "samples": 1, "khz": 1000}


def stated_rate(lines: list[str]) -> float | None:
    """The rate in Hz, if the lines give one and no other."""
    rates = set()
    for found in _RATE.finditer("\n".join(lines)):
        unit = (found["before"] or found["after"]).lower()
        grouped = re.fullmatch(r"\d{1,2},\d{3}", found["number"])  # 1,000 is not 1 Hz
        number = float(found["number"].replace(",", "" if grouped else "."))
        rates.add(number * _HERTZ.get(unit, 0))
    rates.discard(0)
    return rates.pop() if len(rates) == 1 else None

"""Finding the character between cells."""

import re
from itertools import pairwise
from statistics import fmean

from sqi_ml.io.text.cells import is_value, is_word, split
from sqi_ml.io.text.header import is_unit

NONE = "\x1f"  # for a single column: a separator that text does not contain
_SINGLE = re.compile(
    r"[-+]?(\d+([.\u00a0\u202f]\d{3})*(,\d+)?|(\d{1,3}(,\d{3})*)\.\d+)([eE][-+]?\d+)?"
)
_NUMBERS_AND_WORD = re.compile(r"(?P<numbers>[-+]?[\d.,]+(?: [\d.,]+)*) +(?P<word>[^\W\d_]+)")
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})*([.,]\d*)?")
_UNIT_OF_LIGHT = re.compile(r"[pnµμum][AW]|lu?x")
_FEW_ROWS = 10


def find_separator(lines: list[str]) -> str:
    """The separator that turns these data lines into values."""
    for separator in "\t;|":
        using = [line for line in lines if separator in line]
        if 2 * len(using) > len(lines) and _share_of_values(using, separator) > 0:
            return separator
    if 2 * sum(", " in line for line in lines) > len(lines) and _share_of_values(lines, ","):
        return ","
    if _ends_in_a_column_of_words(lines):
        return " "
    return max((",", " ", NONE), key=lambda separator: _merit(lines, separator))


def could_be_single(lines: list[str]) -> bool:
    """Whether lines like ``12,5`` can be one number each as well as two."""
    return all(_SINGLE.fullmatch(line.strip()) for line in lines) and "," in "".join(lines)


def must_be_decimals(lines: list[str]) -> bool:
    """Whether such lines show it: ``12,05``, ``-0,5``, or many with no comma at all."""
    bare = fmean("," not in line for line in lines)
    return bare > 0.05 or any(re.search(r",0\d|^-0,", line) for line in lines)


def _merit(lines: list[str], separator: str) -> float:
    if separator != NONE and not any(separator in line.strip() for line in lines):
        return -1.0
    return round(_share_of_values(lines, separator), 1)


def _ends_in_a_column_of_words(lines: list[str]) -> bool:
    """Whether lines are like ``0.5 512 rest``, and not one number each, like ``1 512 mV``."""
    found = [one for line in lines if (one := _NUMBERS_AND_WORD.fullmatch(line.strip()))]
    found = [one for one in found if all(map(_SINGLE.fullmatch, one["numbers"].split()))]
    if 2 * len(found) <= len(lines):
        return False
    firsts = [one["numbers"].split()[0] for one in found]
    is_label = not (is_unit(found[0]["word"]) or _UNIT_OF_LIGHT.fullmatch(found[0]["word"]))
    if all(" " not in one["numbers"] for one in found):
        return is_label and "," not in "".join(firsts)
    if "," in "".join(firsts):  # it may be the separator, as in "10,49 184 mV"
        return must_be_decimals(firsts)
    if fmean(bool(_SPACED_THOUSANDS.fullmatch(one["numbers"])) for one in found) < 0.5:
        return True
    if len(found) <= _FEW_ROWS:
        return False
    # A signal whose thousands change passes through values like "5 012" or "998". A second column
    # would neither be padded with zeros nor be left out.
    is_padded = any(" 0" in one["numbers"] for one in found)
    is_ragged = len({one["numbers"].count(" ") for one in found}) > 1
    if is_label and len(set(firsts)) > 1 and not (is_padded or is_ragged):
        return True
    # Times and counters rise with every row, which the thousands of a signal do not.
    return all(a.isdecimal() and b.isdecimal() and int(a) < int(b) for a, b in pairwise(firsts))


def _share_of_values(lines: list[str], separator: str) -> float:
    cells = [cell for line in lines for cell in split(line, separator)]
    values = sum(map(is_value, cells))
    return values / max(values + sum(map(is_word, cells)), 1)

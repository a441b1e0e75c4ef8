"""Text that ADInstruments' LabChart exports: blocks of samples, each under its own header."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from sqi_ml.io.clock import StatedRate
from sqi_ml.io.clock.units import SECONDS_PER
from sqi_ml.io.file import File
from sqi_ml.io.formats.listed import source_as_listed
from sqi_ml.io.source import Source, parsing
from sqi_ml.io.text import table_in
from sqi_ml.io.text.cells import split
from sqi_ml.recording import check_rate
from sqi_ml.wall_clock import SPREADSHEET_ZERO

_BLOCK_START = re.compile(rb'(?m)^(?="?Interval=)')
_SETTING = re.compile(rb'(?m)^"?([A-Za-z]+)= *"?(?:([\t,;])(.*))?\n')
_HEADER_BYTES = 2**14
_COMMENT = re.compile(rb'[\t,; ]"?#[*\d].*')


def is_labchart(file: File) -> bool:
    """Whether it has the header's line of the interval, and another of its settings."""
    other = r"(?i)(ChannelTitle|ExcelDateTime|TimeFormat)="
    return bool(file.find_line(r"Interval=[\t,; ]+\d") and file.find_line(other))


def open_labchart(file: File) -> Source:
    """Open one block. Sampling was stopped between blocks, and their channels may differ."""
    count = sum(len(_BLOCK_START.findall(text)) for text in file.blocks([]))
    number, numbers = 1, [str(n + 1) for n in range(count)]
    if count > 1 or file.selection.offers("block", numbers):
        number = int(file.selection.pick("block", numbers, "it holds several blocks of samples"))
    warnings: list[str] = []
    settings: dict[str, list[str]] = {}
    table = table_in(_data(file.blocks(warnings), number, settings), file.limits, warnings)
    with parsing("the LabChart header"):
        step, unit = re.findall(
            r"([\d.,]+(?:[eE][-+]?\d+)?) *(\w*)", " ".join(settings["interval"])
        )[0]
        fs = check_rate(1 / float(step.replace(",", ".")) / SECONDS_PER[unit.casefold() or "s"])
    titles = settings.get("channeltitle", [])
    units = dict(zip(titles, settings.get("unitname", []), strict=False))
    units = {title: unit for title, unit in units.items() if unit != "*"}
    source = source_as_listed(table, titles, units, StatedRate(fs, "The line Interval="), file)
    return replace(source, start_time=_start_time(settings))


def _data(texts: Iterator[bytes], number: int, settings: dict[str, list[str]]) -> Iterator[bytes]:
    """The rows of one block, without their comments. Its header goes into ``settings``."""
    block, held = 0, b""
    for text in texts:
        for place, part in enumerate(_BLOCK_START.split(text)):
            block += place > 0
            if block == number:
                start = 0
                for found in _SETTING.finditer(part, 0, _HEADER_BYTES):
                    cells = split(found[3].decode(), found[2].decode()) if found[2] else []
                    settings[found[1].decode().lower()], start = cells, found.end()
                held += _COMMENT.sub(b"", part[start:]) if b"#" in part else part[start:]
        if block == number and len(held) > 2**20:
            yield held
            held = b""
    yield held


def _start_time(settings: dict[str, list[str]]) -> datetime | None:
    with suppress(KeyError, IndexError, ValueError, OverflowError):
        day = settings["exceldatetime"][0].replace(",", ".")
        if len(day) > 12:  # a spreadsheet may have rounded it to minutes or more
            return SPREADSHEET_ZERO + timedelta(seconds=round(float(day) * 86_400, 3))
    return None

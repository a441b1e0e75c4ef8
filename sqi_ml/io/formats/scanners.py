"""The physiological logs of MRI scanners: Siemens' two kinds, and Philips' SCANPHYSLOG."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from sqi_ml.errors import InputError, option
from sqi_ml.io.clock import StatedRate
from sqi_ml.io.file import File
from sqi_ml.io.source import Channel, Source, parsing
from sqi_ml.io.text import TextTable, read_table

PMU_LINE = r"1\W+2\W+40\W+280\W|\d[\d\W]{0,20}5002\W+(?i:LOGVERSION|Logging)"
TICS_LINE = r"ACQ_TIME_TICS\b"
PHILIPS_LINE = r"#\W*v1raw\W+v2raw\b"

_PULSE = "PULS (PPG)"
_OTHER_LOGS = (".resp", ".ecg", ".ext", ".ext2")
_PARAMETERS = 4  # numbers before the first sample
_FIRST_MARKER, _END = 5000, b"5003"
_PMU_RATES_HZ = (50, 200, 400)
_DAY_MS = 86_400_000
_TIC, _TICS_PER_S = "2.5 ms", 400
_WIRED_HZ, _WIRELESS_HZ = 500.0, 496.0


def open_pmu(file: File) -> Source:
    """A Siemens ``.puls`` file: one line of samples and markers, then the times of the log."""
    warnings: list[str] = []
    text = re.sub(rb'[",;\t]', b" ", b"".join(file.blocks(warnings)))
    other = re.search(rb"(?:LOGVERSION_|Logging )(RESP|ECG|EXT)", text[:200])
    if other or file.path.suffix.lower() in _OTHER_LOGS:
        raise InputError(
            "it is a Siemens log of another signal than the pulse. Pass the .puls file."
        )
    line, _, footer = text.partition(b" " + _END)
    file.limits.check_channel(line.count(b" ") // 2, max(_PMU_RATES_HZ))
    first, *rest = re.split(rb"(?s) 5002 .{0,2000}? 6002(?= )", line)
    parts = first.split()[_PARAMETERS:] if len(first) > 30 or not rest else []
    with parsing("the Siemens log"):
        values = np.concatenate([np.array(p, np.int64) for p in (parts, *map(bytes.split, rest))])
    samples = values[values < _FIRST_MARKER].astype(np.float64)
    times = dict(re.findall(rb"Log(Start|Stop)MDHTime: *(\d{1,9})\s", footer))
    if len(times) < 2 or times[b"Start"] == times[b"Stop"]:
        hint = "The log's times, at its end, are missing. Siemens logs at 50 or at 400 Hz."
        return Source([Channel(_PULSE, None, lambda: samples)], None, warnings, hint)
    duration_s = (int(times[b"Stop"]) - int(times[b"Start"])) % _DAY_MS / 1000
    counted = len(samples) / max(duration_s, 1e-3)
    fs = next((rate for rate in _PMU_RATES_HZ if abs(counted / rate - 1) < 0.02), None)
    if fs is None:
        hint = (
            f"Its {len(samples):,} samples in {duration_s:g} s would be {counted:.4g} Hz, at which "
            "no scanner logs, so some may be lost."
        )
        return Source([Channel(_PULSE, None, lambda: samples)], None, warnings, hint)
    explanation = (
        f"{len(samples):,} samples between the log's start and stop times give {fs} Hz. Markers of "
        f"{_FIRST_MARKER} and above were dropped."
    )
    return Source([Channel(_PULSE, fs, lambda: samples)], None, warnings, "", [explanation])


def open_tics(file: File) -> Source:
    """A Siemens log with a row for each sample, which is timed in tics since midnight."""
    kind, header = file.find_line(r"LogDataType\W+(\w+)"), file.find_line(TICS_LINE)
    if kind and kind[1][1] != "PULS":
        raise InputError(
            f"it is a Siemens log of {kind[1][1][:20]}. Pass the one that ends in PULS.log."
        )
    table = read_table(file, header[0] if header else 0)
    names = {"ACQ_TIME_TICS": "time", "VALUE": _PULSE}
    table = table.named([names.get(c.name) for c in table.columns], {"time": _TIC})
    source = table.as_source(file, _sample_time(file, table))
    return replace(source, channels=[replace(c, alias="VALUE") for c in source.channels])


def _sample_time(file: File, table: TextTable) -> StatedRate | None:
    """The header's rate, if the tics keep to it but for their rounding."""
    stated = file.find_line(r"SampleTime\W+([1-9]\d?)$")
    tics = next((c for c in table.columns if c.name == "time" and c.holds_numbers), None)
    if not stated or tics is None:
        return None
    step = int(stated[1][1])
    if not abs(tics[-1:][0] - tics[:1][0] - step * (len(tics) - 1)) <= step:
        return None
    return StatedRate(_TICS_PER_S / step, "The line SampleTime", is_binding=True)


def open_philips(file: File) -> Source:
    """A SCANPHYSLOG. It does not say whether its sensor was wired, which sets the rate."""
    header = file.find_line(PHILIPS_LINE)
    number = header[0] if header else 0
    names = re.findall(r"\w+", file.lines[number])
    table = read_table(file, number + 1)
    if len(table.columns) != len(names):
        raise InputError(
            f"its header names {len(names)} columns, but it has {len(table.columns)}. Copy it "
            "again."
        )
    # The markers are hexadecimal, and no signal.
    kept = [None if name.startswith("mark") else name for name in names]
    markers = [repr(c.name) for c, name in zip(table.columns, kept, strict=True) if name is None]
    warnings = [text for text in table.warnings if not any(name in text for name in markers)]
    table = table.named(kept)
    if file.fs is None:
        warnings.append(
            f"Philips logs state no rate, so {_WIRED_HZ:g} Hz was taken, which is that of wired "
            f"sensors. For wireless ones, give {option('fs', f'{_WIRELESS_HZ:g}')}."
        )
    rate = None if file.fs else StatedRate(_WIRED_HZ, "The format")
    source = replace(table, warnings=warnings).as_source(file, rate)
    return replace(source, start_time=_philips_start(file))


def _philips_start(file: File) -> datetime | None:
    found = file.find_line(r"##.*?(\d\d-\d\d-\d{4})\W+(\d\d:\d\d:\d\d)")
    with suppress(ValueError):
        return found and datetime.strptime(" ".join(found[1].groups()), "%d-%m-%Y %H:%M:%S")
    return None

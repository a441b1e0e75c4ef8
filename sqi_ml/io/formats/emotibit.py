"""EmotiBit: the packets on its memory card, and the files into which its parser sorts them."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from sqi_ml.errors import InputError
from sqi_ml.io.clock import source_from_table
from sqi_ml.io.clock.order import usual_step
from sqi_ml.io.file import File
from sqi_ml.io.joining import joined
from sqi_ml.io.source import Source
from sqi_ml.io.table import Column
from sqi_ml.io.text import read_table

PARSED_LINE = r"(?=.*EmotiBitTimestamp).*PacketNumber"
PACKET_LINE = r"(?:\d[\d.E+]*[,;\t] ?){3}(?:P[IRG]|A[XYZ])[,;\t] ?(?:\d[\d.E+]*[,;\t] ?){2}"

_LIGHTS, _AXES = ("PI", "PR", "PG"), ("AX", "AY", "AZ")
_PARSED_NAME = re.compile(r"(.+)_([A-Z][A-Z\d%]|timesyncs|timeSyncMap)(\.csv(?:\.gz)?)")
_PACKET = re.compile(
    rb"(?m)^(#),#,(#),(P[IRG]|A[XYZ]|RB),#,#,(.*)".replace(b"#", rb"\d{1,12}(?:\.\d+)?(?:E\+0\d)?")
)
_UNIX_S = 1e9


def parts(path: Path) -> list[Path]:
    """The other parsed files of light and acceleration."""
    name = _PARSED_NAME.fullmatch(path.name)
    tags = [tag for tag in (*_LIGHTS, *_AXES) if name and tag != name[2]]
    return [path.with_name(f"{name[1]}_{tag}{name[3]}") for tag in tags if name]


def is_companion(path: Path) -> bool:
    """Whether a file belongs to a parsed recording, for which its first file of light stands."""
    name = _PARSED_NAME.fullmatch(path.name)
    stem, suffix = (name[1], name[3]) if name else (path.stem, path.suffix)
    for lead in (path.with_name(f"{stem}_{tag}{suffix}") for tag in _LIGHTS):
        with suppress(OSError):
            return File(lead).find_line(PARSED_LINE) is not None and lead != path
    return False


def open_parsed(file: File) -> Source:
    """Open one parsed file, and those of the other lights and the acceleration beside it."""
    main, others = _parsed(file), []
    for path in filter(Path.is_file, parts(file.path) if file.top else []):
        try:
            others.append(_parsed(file.beside(path)))
        except InputError as error:
            main.warnings.append(f"{path.name} was left out: {error}")
    return _joined([main, *others], file)


def _parsed(file: File) -> Source:
    table = read_table(file)
    local = next((c for c in table.columns if c.name == "LocalTimestamp"), None)
    is_synced = local is not None and local.holds_numbers and np.any(local[:100] > _UNIX_S)
    clock = "LocalTimestamp" if is_synced else "EmotiBitTimestamp"
    names = [c.name if c.name == clock or len(c.name) <= 2 else None for c in table.columns]
    return table.named(names, dict.fromkeys(_AXES, "g") | {"EmotiBitTimestamp": "ms"}).as_source(
        file
    )


def open_card(file: File) -> Source:
    """Sort the packets by their tag. Each is stamped with the time of its last sample."""
    warnings: list[str] = []
    packets: dict[str, list[np.ndarray]] = defaultdict(list)
    zero, spoilt = None, 0
    for block in file.blocks(warnings):
        rows: dict[str, list[tuple[float, int, float]]] = defaultdict(list)
        for stamp, count, tag, data in _PACKET.findall(_with_commas(block)):
            try:
                if tag == b"RB":
                    begun = datetime.strptime(data.decode().strip(","), "%Y-%m-%d_%H-%M-%S-%f")
                    zero = zero or begun - timedelta(milliseconds=float(stamp))
                    continue
                values = [float(cell) for cell in data.rstrip(b",").split(b",")]
            except (ValueError, OverflowError):
                values = []
            if len(values) == float(count):
                last = len(values) - 1
                rows[tag.decode()] += [(float(stamp), last - n, x) for n, x in enumerate(values)]
            spoilt += len(values) != float(count) and tag != b"RB"
        for tag, own in rows.items():
            packets[tag].append(np.array(own))
    if spoilt:
        warnings.append(f"Packets that are cut short or damaged ({spoilt:,}) count as missing.")
    tags = [tag for tag in (*_LIGHTS, *_AXES) if sum(map(len, packets[tag])) > 1]
    if not set(tags) & set(_LIGHTS):
        raise InputError("it holds no PI, PR or PG packets, which are the PPG. Record it again.")
    source = _joined([_stream(tag, np.concatenate(packets.pop(tag)), file) for tag in tags], file)
    start = zero and zero + timedelta(seconds=source.clock_s or 0)
    return replace(source, start_time=start, warnings=warnings + source.warnings)


def _with_commas(block: bytes) -> bytes:
    """The packets as the device wrote them, however a spreadsheet has saved them since."""
    block = block.translate(None, b'" ')
    separator = next((mark for mark in (b";", b"\t") if block.count(mark, 0, 2000) > 20), None)
    return block.replace(b",", b".").replace(separator, b",") if separator else block


def _stream(tag: str, rows: np.ndarray, file: File) -> Source:
    stamp_ms, earlier, values = rows.T
    time_ms = stamp_ms - earlier * usual_step(stamp_ms)
    samples = Column.of_array(tag, values, "g" * (tag in _AXES))
    return source_from_table([Column.of_array("EmotiBitTimestamp", time_ms, "ms"), samples], file)


def _joined(sources: list[Source], file: File) -> Source:
    """Second 0 is the first sample of any light."""
    wanted = [file.ppg.upper()] if file.ppg else _LIGHTS
    main = next((one for one in sources if one.channels[0].name in wanted), sources[0])
    return joined(sources, main, _LIGHTS.__contains__)

"""Logs from a serial monitor, in which every line names its values: ``red=1, ir=2``."""

import re
from collections import Counter

_ARROW = re.compile(rb"(?m)^(\d\d:\d\d:\d\d\.\d+) -> ")
_NUMBER = rb"[-+]?\d+(?:[.:]\d+)*"
_LABEL = re.compile(rb"([A-Za-z]\w{0,30}) ?[=:\[] ?" + _NUMBER)
_PROBE_BYTES = 8192
_MAX_LABELS = 32


def without_labels(data: bytes) -> bytes:
    """Rewrite such a log as a table. Other text is returned as it is."""
    head = data[:_PROBE_BYTES]
    most = max(head.count(b"\n") / 2, 2)
    stamped = len(_ARROW.findall(head)) > most
    lines = Counter(tuple(_LABEL.findall(line)) for line in head.split(b"\n"))
    labels, count = lines.most_common(1)[0]
    if not 0 < len(labels) <= _MAX_LABELS or count <= most or labels == (b"T",):
        return _ARROW.sub(rb"\1,", data) if stamped else data
    cells = [label + rb" ?[=:\[] ?(" + _NUMBER + rb")\]?" for label in labels]
    line = rb"(?m)^" + (rb"([\d:.]+) -> " if stamped else b"") + rb"[ \t]*"
    rows = re.findall(line + rb"[ \t,;]+".join(cells), data)
    if len(rows) < count / 2:
        return data
    header = (b"time", *labels) if stamped else labels
    return b"\n".join([b",".join(header), *(rows if len(header) == 1 else map(b",".join, rows))])

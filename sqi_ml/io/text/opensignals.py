"""The JSON header of an OpenSignals text file."""

import json
from contextlib import suppress
from datetime import datetime
from typing import Any

_DIGITAL_COLUMNS = 5  # nSeq, I1, I2, O1, O2


def devices(preamble: list[str]) -> list[dict[str, Any]]:
    """Each device's settings, in the order of their columns. Empty for any other file."""
    if len(preamble) < 2 or "opensignals" not in preamble[0].lower():
        return []
    try:
        found = list(json.loads(preamble[1].lstrip("# ")).values())
        return sorted(found, key=lambda device: int(device.get("position", 0)))
    except (ValueError, AttributeError, TypeError, OverflowError, RecursionError):
        return []


def column_names(found: list[dict[str, Any]], width: int) -> list[str | None]:
    """A name such as ``BVP A1`` for each sensor's column, and None for counters and switches."""
    names: list[str | None] = []
    for device in found:
        sensors, columns = _texts(device.get("sensor")), _texts(device.get("column"))
        if not columns:
            columns = [""] * (width if len(found) == 1 else _DIGITAL_COLUMNS + len(sensors))
        digital = max(len(columns) - len(sensors), 0)
        analog = zip(sensors, columns[digital:], strict=False)
        names += [None] * digital + [f"{sensor} {column}".strip() for sensor, column in analog]
    return names if any(names) else []


def start_time(found: list[dict[str, Any]]) -> datetime | None:
    """When the first device began, in local time."""
    with suppress(IndexError, KeyError, ValueError):
        return datetime.strptime("{date} {time}".format_map(found[0]), "%Y-%m-%d %H:%M:%S.%f")
    return None


def _texts(value: object) -> list[str]:
    return [str(item) for item in value] if isinstance(value, list) else []

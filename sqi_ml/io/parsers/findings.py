"""What a parser has found in a file, and how that reaches the process which started it."""

import errno
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

Key: TypeAlias = tuple[str, ...]
"""Where a variable lies in its file, such as ``("subject 1", "ppg")``."""

ANSWER = "answer.json"
LEAST_SAMPLES = 16
"""A shorter array is no signal."""

_MOST_VARIABLES = 50_000
_MOST_LEVELS = 16
_LONGEST_TEXT = 200


class TooLargeError(Exception):
    """The file holds more than the limit allows."""


class Findings:
    """A file's variables: arrays, numbers, texts and lists of texts.

    What describes an array lies under its key, as ``(*key, "fs")`` does. ``formats.variables``
    knows ``fs``, ``unit``, ``labels`` and ``start_s``, and a ``start_time`` in ISO 8601 at the top.

    Attributes:
        folder: Takes the arrays, and any other file that the parser makes.
        is_alone: Whether no other file may be opened.
        warnings: For the user.
    """

    def __init__(self, folder: Path, most_bytes: int, *, is_alone: bool) -> None:
        self.folder, self.is_alone = folder, is_alone
        self.warnings: list[str] = []
        self._bytes_left = most_bytes
        self._variables: dict[Key, Any] = {}

    def expect(self, size: int) -> None:
        """Refuse so many more bytes before they are read, if they are over the limit."""
        if size > self._bytes_left or len(self._variables) > _MOST_VARIABLES:
            raise TooLargeError

    def unused(self, key: Key) -> Key:
        """The key, numbered if it has been given before."""
        own, count = key, 1
        while own in self._variables:
            count += 1
            own = (*key[:-1], f"{key[-1]} ({count})")
        return own

    def add(self, key: Key, value: Any) -> None:
        """Add a variable, or all that a mapping or a list holds. Anything else is passed over."""
        if len(key) > _MOST_LEVELS:
            return
        self.expect(0)
        if isinstance(value, Mapping):
            self._add_mapping(key, value)
        elif isinstance(value, list | tuple):
            self._add_list(key, value)
        elif isinstance(value, np.ndarray | np.generic):
            self._add_array(key, np.squeeze(value))
        elif isinstance(value, str | bytes):
            self._variables[key] = _text(value)
        elif isinstance(value, int | float) and not isinstance(value, bool):
            self._variables[key] = float(value)

    def save(self, problem: str = "", *, is_too_large: bool = False) -> None:
        """Write the answer. An array stands in it as the name of its file."""
        variables = [] if problem or is_too_large else list(self._variables.items())
        answer = {"problem": problem, "is_too_large": is_too_large, "warnings": self.warnings}
        (self.folder / ANSWER).write_text(json.dumps(answer | {"variables": variables}))

    def _add_mapping(self, key: Key, items: Mapping[Any, Any]) -> None:
        if len(items) >= LEAST_SAMPLES and list(items) == list(map(str, range(len(items)))):
            self._add_list(key, list(items.values()))  # a column, as pandas writes it in JSON
            return
        for name, item in items.items():
            self.add((*key, _text(name)), item)

    def _add_list(self, key: Key, items: list[Any] | tuple[Any, ...]) -> None:
        first = next((item for item in items if item is not None), None)
        if isinstance(first, str | bytes):
            self._variables[key] = ["" if item is None else _text(item) for item in items]
        elif isinstance(first, Mapping) and len(items) >= LEAST_SAMPLES and _is_row(first):
            rows = [row if isinstance(row, Mapping) else {} for row in items]
            for name in dict.fromkeys(name for row in rows[:1000] for name in row):
                self._add_list((*key, _text(name)), [row.get(name) for row in rows])
        elif (array := _as_numbers(items, first)) is not None:
            self._add_array(key, np.squeeze(array))
        else:
            for place, item in enumerate(items):
                self.add((*key, str(place + 1)) if len(items) > 1 else key, item)

    def _add_array(self, key: Key, array: np.ndarray) -> None:
        if array.dtype.names:
            for name in array.dtype.names:
                self.add((*key, name), array[name])
        elif array.dtype.kind in "OSU":
            self.add(key, array.item() if array.ndim == 0 else list(array.ravel()))
        elif array.dtype.kind in "iuf" and array.ndim == 0:
            self._variables[key] = float(array)
        elif array.dtype.kind in "iufmM" and array.ndim in (1, 2) and array.size:
            self.expect(array.nbytes)
            self._bytes_left -= array.nbytes
            name = f"{len(self._variables)}-{self._bytes_left}.npy"
            try:
                np.save(self.folder / name, array, allow_pickle=False)
            except OSError:  # NumPy gives a full disk no errno
                raise OSError(errno.ENOSPC, "There is no room for an array") from None
            self._variables[key] = {"file": name}


def _is_row(item: Mapping[Any, Any]) -> bool:
    return all(
        np.size(cell) < LEAST_SAMPLES for cell in item.values() if not isinstance(cell, Mapping)
    )


def _as_numbers(items: list[Any] | tuple[Any, ...], first: Any) -> np.ndarray | None:
    """A list of numbers, or of equal rows of them, with NaN for each None."""
    if isinstance(first, list):
        items = [[None] * len(first) if row is None else row for row in items]
    elif not isinstance(first, int | float | np.number):
        return None
    try:
        return np.array(items, np.float64)
    except (ValueError, TypeError, OverflowError):
        return None


def _text(value: object) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip("\0 ")[:_LONGEST_TEXT].encode(errors="replace").decode()

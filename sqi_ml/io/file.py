"""What every format's reader is given: a file, and the terms on which it is read."""

import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from sqi_ml.errors import InputError, current_interface, option
from sqi_ml.io import content
from sqi_ml.io.limits import Limits

_HEAD_BYTES = 4096
_MOST_LISTED = 12


class Selection:
    """What the user chose with ``select``: a value, ``NAME=VALUE``, or several such with commas."""

    def __init__(self, text: str | None = None) -> None:
        self._wanted: dict[str, str] = {}
        for part in re.split(r",(?=[^,=]+=)", text) if text else []:
            name, _, value = part.partition("=") if "=" in part else ("", "", part)
            self._wanted[name.strip().casefold()] = value.strip()
        self._unused = set(self._wanted)
        self._picked: dict[str, str] = {}

    def names(self, kind: str) -> bool:
        """Whether the user chose by this name, as in ``kind=VALUE``."""
        return kind.casefold() in self._wanted

    def offers(self, kind: str, values: Sequence[str]) -> bool:
        """Whether the user chose by this name, or gave one of these values alone."""
        return self.names(kind) or _plain(self._wanted.get("", "\0")) in map(_plain, values)

    def pick(self, kind: str, values: Sequence[str], problem: str) -> str:
        """The value that the user chose.

        Args:
            kind: What the values are, such as ``sheet`` or the name of a column.
            values: Those that the file holds.
            problem: Begins the message if none was chosen.
        """
        listed = ", ".join(repr(value[:60]) for value in values[:_MOST_LISTED])
        listed += f" and {len(values) - _MOST_LISTED:,} more" * (len(values) > _MOST_LISTED)
        key = kind.casefold() if self.names(kind) else ""
        if key not in self._wanted or (not key and key not in self._unused):
            choice = _spelled(f"{kind[:60]}={values[0][:60]}")
            wrong = "".join(
                f" {name!r} does not choose among them." for name in self._unused if name
            )
            message = f"{problem}: {listed}.{wrong} Choose one, as in {choice}."
            raise self._asking(message, kind, values)
        self._unused.discard(key)
        wanted = self._wanted[key]
        alike = [value for value in values if _plain(value) == _plain(wanted)]
        if not alike:
            message = f"there is no {kind[:60]} {wanted!r}. Choose one of {listed}."
            raise self._asking(message, kind, values)
        self._picked[kind] = wanted if wanted in alike else alike[0]
        return self._picked[kind]

    def _asking(self, message: str, kind: str, values: Sequence[str]) -> InputError:
        """An error whose choices are whole values of ``select``, with what was picked before."""
        before = "".join(f"{name}={value}," for name, value in self._picked.items() if name != kind)
        choices = [f"{before}{kind}={value}" for value in values]
        return InputError(message, needs="select", choices=choices)

    def check_used(self) -> None:
        """Refuse a choice that fitted nothing, since the user expects only a part of the file."""
        for key in self._unused:
            missing = f"no column {key!r}" if key else "nothing"
            raise InputError(
                f"it has {missing} by which to choose {self._wanted[key]!r}. Leave "
                f"{option('select')} out, or name a column, as in {_spelled('NAME=VALUE')}."
            )


def _spelled(choice: str) -> str:
    quote = {"python": repr, "command line": shlex.quote, "http": str}[current_interface()]
    return option("select", quote("".join(filter(str.isprintable, choice))))


def _plain(value: str) -> str:
    """A label without its case and leading zeros, which a column of numbers has lost."""
    return value.casefold().lstrip("0")


@dataclass(frozen=True, eq=False)
class File:
    """A file to open.

    Attributes:
        path: An absolute path.
        limits: How much may be read.
        fs: The rate that the user gave. It settles a clock that is in doubt.
        ppg: The channel that the user named.
        selection: Which person, device or sheet the user wants.
        top: The highest folder from which other files may be read, or None for no other file.
        cleanup: Takes over temporary files, which channels need until they are loaded.
    """

    path: Path
    limits: Limits = field(default_factory=Limits)
    fs: float | None = None
    ppg: str | None = None
    selection: Selection = field(default_factory=Selection)
    top: Path | None = None
    cleanup: ExitStack = field(default_factory=ExitStack)

    @cached_property
    def head(self) -> bytes:
        """The first bytes."""
        with self.path.open("rb") as stream:
            return stream.read(_HEAD_BYTES)

    @cached_property
    def lines(self) -> list[str]:
        """The first lines, without the quotes and empty cells that a spreadsheet adds.

        There are none if the file is not text.
        """
        text = content.first_text(self.path)
        return [line.replace('"', "").rstrip(" \t,;").strip() for line in text.splitlines()]

    def find_line(self, pattern: str) -> tuple[int, re.Match[str]] | None:
        """The number of the first of those lines that begins with a pattern, and the match."""
        matches = enumerate(map(re.compile(pattern).match, self.lines))
        return next(((number, match) for number, match in matches if match), None)

    def blocks(self, warnings: list[str], skip_lines: int = 0) -> Iterator[bytes]:
        """The text, a block of whole lines at a time. See ``content.text_blocks``."""
        for block in content.text_blocks(self.path, self.limits, warnings):
            yield b"".join(block.split(b"\n", skip_lines)[skip_lines:]) if skip_lines else block
            skip_lines = 0

    def beside(self, path: Path) -> "File":
        """Another file of the same recording, to which the PPG's rate and name do not apply."""
        return replace(self, path=path, fs=None, ppg=None)

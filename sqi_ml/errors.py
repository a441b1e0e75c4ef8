"""Errors that a user can correct. Each message names the cause and the way out.

The way out is often an option, which each interface spells differently. So a message or a warning
never spells one itself: it calls ``option``, which knows who is asking.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, Self, TypeAlias

Interface: TypeAlias = Literal["python", "command line", "http"]

_interface: ContextVar[Interface] = ContextVar("interface", default="python")


class InputError(ValueError):
    """A file, signal or setting cannot be used as given.

    Attributes:
        needs: The option that has to be given before a file can be read, such as ``"fs"``,
            ``"ppg"`` or ``"select"``, so that a program can ask for just that. Otherwise None.
        choices: The values that the file offers for that option, such as its channels' names.
    """

    def __init__(self, *args: object, needs: str | None = None, choices: Iterable[str] = ()):
        super().__init__(*args)
        self.needs = needs
        self.choices = tuple(dict.fromkeys(choices))

    def about(self, name: str) -> Self:
        """The same error, with the name of its file before the message."""
        return type(self)(f"{name}: {self}", needs=self.needs, choices=self.choices)


class LimitError(InputError):
    """The input is larger than a stated limit."""


class ModelError(InputError):
    """A model folder is damaged, or does not suit this version or this recording."""


class WrongTypeError(InputError, TypeError):
    """A Python caller gave an argument of the wrong type."""


def no_temporary_room() -> InputError:
    """The error for a file that cannot be read because the temporary folder is full."""
    return InputError(
        "the temporary folder has no room for its contents. Free some, or name another folder in "
        "the environment variable TMPDIR."
    )


def option(name: str, value: str = "") -> str:
    """Spell an option, and optionally a value for it, as the current caller would give it.

    Args:
        name: The option's name in Python, such as ``"fs"``.
        value: Text to show as its value.
    """
    if current_interface() == "command line":
        return f"{flag(name)} {value}".rstrip()
    if current_interface() == "http" and not value:
        return f"the `{name}` field"
    return f"`{name}={value}`"


def flag(name: str) -> str:
    """The flag for a Python argument. It leaves out seconds: ``window_s`` is ``--window``."""
    return "--" + name.removesuffix("_s").replace("_", "-")


def current_interface() -> Interface:
    """The interface through which the running code was called. Unless told otherwise, Python."""
    return _interface.get()


@contextmanager
def worded_for(interface: Interface) -> Iterator[None]:
    """Word the messages of this block for an interface. It holds for the current thread alone."""
    token = _interface.set(interface)
    try:
        yield
    finally:
        _interface.reset(token)

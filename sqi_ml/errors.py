"""Errors that a user can correct. Each message names the cause and the way out."""


class InputError(ValueError):
    """A file, signal or setting cannot be used as given."""


class LimitError(InputError):
    """The input is larger than a stated limit."""


class ModelError(InputError):
    """A model folder is damaged, or does not suit this version or this recording."""

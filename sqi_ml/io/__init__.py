"""Reading recordings, sleep scorings and corpora, and writing output files safely.

Start at ``reader``. A recording is read in three steps:

- ``formats`` has the table of formats, and tells which one a ``file.File`` has.
- That format returns a ``source.Source``, which lists the channels. Most go by way of a ``table``,
  which comes from ``text`` or from ``parsers``, and whose rate ``clock`` works out.
  ``joining`` puts the tables of a recording that has several on one time base.
- ``choose`` picks the PPG, acceleration and ECG among them, and loads them as a ``Recording``.

``limits`` bounds the memory that a file may take. Apart from recordings, ``sleep_scoring`` reads
stages and events, ``epochs`` labelled spans and ``corpus`` labelled folders, and ``output`` and
``csv_tables`` write results. ``live`` reads samples while they arrive, ``clips`` takes in short
clips, and ``heartbeat_files`` reads a second recorder's ECG or list of heartbeats.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sqi_ml.io.reader import read

__all__ = ["read"]


def __getattr__(name: str) -> Any:
    """Import the reader only when it is asked for, so that a parser's process starts quickly."""
    if name != "read":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sqi_ml.io.reader import read

    return read

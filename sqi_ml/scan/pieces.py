"""Cutting a recording into overlapping pieces, so that memory does not grow with its length."""

from collections.abc import Iterator

from sqi_ml.detect.waveform import FS, Waveform, grid_length, prepare
from sqi_ml.recording import Recording

PIECE_S = 3600
MARGIN_S = 160
"""Beyond the reach of every filter and feature, so pieces give the same table as the whole.

Both are multiples of 10 s, so that frames and windows fall alike in every piece.
"""


def pieces(recording: Recording, *, inverted: bool) -> Iterator[tuple[Waveform, float, float]]:
    """Each piece with its margins, and the start and end in seconds of the part that it owns."""
    length, size, margin = grid_length(recording), round(PIECE_S * FS), round(MARGIN_S * FS)
    for first in range(0, length, size):
        span = max(0, first - margin), min(length, first + size + margin)
        yield prepare(recording, *span, inverted=inverted), first / FS, (first + size) / FS

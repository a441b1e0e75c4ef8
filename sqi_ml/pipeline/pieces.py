"""Cutting a recording into overlapping pieces, so that memory does not grow with its length."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sqi_ml.detect.waveform import FS, Piece, grid_length, prepare
from sqi_ml.model.scorer import Channels
from sqi_ml.steps import Reach, Value
from sqi_ml.threads import map_parts

PIECE_S = 3600

_ALIGNMENT_S = 10
"""Pieces and margins are multiples of this, so that frames and windows fall alike in each."""


def cut_into_pieces(channels: Channels, reach: Reach) -> Iterator[Piece]:
    """Prepare one piece after another, as each is asked for.

    Args:
        channels: The recording, with the PPG channels to prepare and which way up each is.
        reach: That of the steps which will read the pieces. The margins are at least this wide,
            so those steps give the same results as they would on the whole recording.
    """
    return (_prepare_piece(channels, reach, owned) for owned in _spans(channels, PIECE_S))


def map_pieces(work: Callable[[Piece], Value], channels: Channels, reach: Reach) -> list[Value]:
    """Work on each piece, on threads if there are any. Each is dropped once done.

    This is for a model's costly work, which is done twice where pieces overlap. So the pieces are
    longer than those of ``cut_into_pieces``, as far as memory allows. If there are several, they
    are alike in length and even in number, so that two threads finish together.
    """
    duration_s = grid_length(channels.recording) / FS
    count = math.ceil(duration_s / (2.5 * PIECE_S))
    count += count % 2 if count > 1 else 0
    spans = _spans(channels, _aligned_s(duration_s / count))
    return map_parts(lambda owned: work(_prepare_piece(channels, reach, owned)), spans)


def keep_freed_memory() -> None:
    """Have the C library keep the memory of freed arrays for the next ones.

    Otherwise much of it goes back to the system and is mapped in again, which takes longer than the
    arithmetic on it. glibc keeps up to twice the largest block under 32 MiB that it has seen freed.
    This block is never written to, so it takes no memory, and other C libraries ignore it.
    """
    np.empty(31 * 2**20, np.uint8)


def _spans(channels: Channels, length_s: float) -> list[tuple[int, int]]:
    """The first point of the 64 Hz grid that each piece owns, and the point after its last."""
    size = round(length_s * FS)
    return [(first, first + size) for first in range(0, grid_length(channels.recording), size)]


def _prepare_piece(channels: Channels, reach: Reach, owned: tuple[int, int]) -> Piece:
    recording, reach, (first, stop) = channels.recording, prepare.reach + reach, owned
    back, ahead = (round(_aligned_s(side_s) * FS) for side_s in (reach.back_s, reach.ahead_s))
    span = max(0, first - back), min(grid_length(recording), stop + ahead)
    wave = prepare(recording, *span, inverted=channels.inverted, turns_s=channels.turns_s)
    further = (prepare(recording, *span, inverted=way, ppg=ppg) for ppg, way in channels.further)
    rate_before = channels.rate_before if first == 0 else None
    return Piece(wave, first / FS, stop / FS, tuple(further), rate_before)


def _aligned_s(length_s: float) -> int:
    return math.ceil(length_s / _ALIGNMENT_S) * _ALIGNMENT_S

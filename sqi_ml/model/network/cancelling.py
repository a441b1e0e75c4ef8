"""Taking out of the PPG what the accelerometer can explain.

Much of a runner's artifact is a filtered copy of the acceleration. The filter changes with posture
and strap, so it is fitted afresh to every 20 s, by least squares. This also removes a pulse that
keeps time with the steps, which is why the networks read the PPG both with and without it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sqi_ml._arrays import Floats

_BLOCK = 160  # 5 s at 32 Hz. A filter is fitted at each boundary between blocks.
_BLOCK_WEIGHTS = (1, 2, 2, 1)  # of the blocks around that boundary
_REACH, _SPACING = 4, 2  # the filter's taps, in samples
_BATCH = 64  # so many blocks fit in the processor's cache
_RIDGE = 0.02
_FAINT_G = 0.03  # movement below this is hardly used, since the pulse itself shakes a still wrist
_STILL_G = 0.015  # a block with less is left as it is


def artifact(ppg: Floats, level: Floats, swing_g: Floats) -> Floats:
    """The part of the PPG that follows the movement. All arrays are at 32 Hz.

    Args:
        ppg: The band-passed PPG.
        level: Its local RMS, and infinity in gaps. Samples count by its inverse, so that one burst
            does not decide the filter.
        swing_g: Acceleration less gravity, as 3 x n, and zero where it is missing.
    """
    count, tail = len(ppg), -len(ppg) % _BLOCK
    swing = np.pad(swing_g.astype(np.float32), ((0, 0), (_REACH, tail + _REACH)))
    blocks = sliding_window_view(swing, _BLOCK + 2 * _REACH, axis=1)[:, ::_BLOCK]
    moving = np.flatnonzero(np.einsum("abn,abn->b", blocks, blocks) > _BLOCK * _STILL_G**2)
    unit = np.sqrt(np.mean(ppg * ppg))  # only keeps the sums within the range of float32
    if len(moving) == 0 or unit == 0:
        return np.zeros(count)
    target, weight = (
        np.pad(x.astype(np.float32), (0, tail)).reshape(-1, 1, _BLOCK)
        for x in (ppg / unit, np.minimum(unit / level, 1e6))
    )
    batches = np.array_split(moving, -(-len(moving) // _BATCH))
    # The blocks' sums of products, after as many empty ones as lie before the first boundary.
    lead, size = len(_BLOCK_WEIGHTS) // 2, 3 * (2 * _REACH // _SPACING + 1) + 2
    products = np.zeros((blocks.shape[1] + 2 * lead, size, size), np.float32)
    for batch in batches:
        faint = np.full_like(target[batch], _FAINT_G)
        rows = np.concatenate([_taps(blocks[:, batch]), target[batch], faint], axis=1)
        rows *= weight[batch]
        products[lead + batch] = rows @ rows.swapaxes(1, 2)
    boundaries = np.union1d(moving, moving + 1)
    pooled = np.zeros((len(boundaries), size, size), np.float32)
    for place, share in enumerate(_BLOCK_WEIGHTS):
        pooled += share * products[boundaries + place]
    filters = _solve(pooled)

    # Within a block, the filter of its first boundary fades into that of its second.
    explained = np.zeros((blocks.shape[1], _BLOCK))
    fading = np.linspace(0, 1, _BLOCK, endpoint=False, dtype=np.float32)
    for batch in batches:
        both = filters[np.searchsorted(boundaries, batch)[:, None] + np.arange(2)]
        early, late = (both @ _taps(blocks[:, batch])).swapaxes(0, 1)
        explained[batch] = early + (late - early) * fading
    return np.asarray(unit * explained.ravel()[:count])


def _taps(blocks: Floats) -> Floats:
    """From axes x blocks x samples with their reach, blocks x each delay of each axis x samples."""
    delayed = sliding_window_view(blocks, _BLOCK, axis=2)[:, :, ::_SPACING]
    return delayed.swapaxes(0, 1).reshape(blocks.shape[1], -1, _BLOCK)


def _solve(products: Floats) -> Floats:
    """Ridge regression, from the sums of products of the taps, the target and the faint level."""
    size = products.shape[1] - 2
    of_taps, with_target = products[:, :size, :size], products[:, :size, size : size + 1]
    ridge = _RIDGE * np.einsum("bii->b", of_taps) / size + products[:, -1, -1] + 1e-30
    damped = of_taps + ridge[:, None, None] * np.eye(size, dtype=np.float32)
    return np.asarray(np.linalg.solve(damped, with_target)[..., 0])

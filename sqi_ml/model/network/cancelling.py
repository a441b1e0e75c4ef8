"""Taking out of the PPG what the accelerometer can explain.

Much of a runner's artifact is a filtered copy of the acceleration. The filter changes with posture
and strap, so it is fitted afresh to every 20 s, by least squares. This also removes a pulse that
keeps time with the steps, which is why the networks read the PPG both with and without it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sqi_ml._arrays import Floats
from sqi_ml.dsp import ndimage

_BLOCK = 160  # 5 s at 32 Hz. A filter is fitted at each boundary between blocks.
_BLOCK_WEIGHTS = (1, 2, 2, 1)  # of the blocks around that boundary
_REACH, _SPACING = 4, 2  # the filter's taps, in samples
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
    taps = sliding_window_view(blocks[:, moving], _BLOCK, axis=2)[:, :, ::_SPACING]
    taps = taps.swapaxes(0, 1).reshape(len(moving), -1, _BLOCK)
    target, weight = (
        np.pad(x, (0, tail)).reshape(-1, 1, _BLOCK)[moving].astype(np.float32)
        for x in (ppg / unit, np.minimum(unit / level, 1e6))
    )
    rows = np.concatenate([taps, target, np.full_like(target, _FAINT_G)], axis=1) * weight
    products = np.zeros((blocks.shape[1] + 1, rows.shape[1], rows.shape[1]), np.float32)
    products[moving] = rows @ rows.swapaxes(1, 2)
    boundaries = np.union1d(moving, moving + 1)
    pooled = ndimage.correlate1d(products, _BLOCK_WEIGHTS, axis=0, mode="constant")
    filters = _solve(pooled[boundaries])

    # Within a block, the filter of its first boundary fades into that of its second.
    first = np.searchsorted(boundaries, moving)
    early, late = (np.stack([filters[first], filters[first + 1]], axis=1) @ taps).swapaxes(0, 1)
    explained = np.zeros((blocks.shape[1], _BLOCK))
    explained[moving] = early + (late - early) * np.linspace(0, 1, _BLOCK, False, dtype=np.float32)
    return np.asarray(unit * explained.ravel()[:count])


def _solve(products: Floats) -> Floats:
    """Ridge regression, from the sums of products of the taps, the target and the faint level."""
    size = products.shape[1] - 2
    of_taps, with_target = products[:, :size, :size], products[:, :size, size : size + 1]
    ridge = _RIDGE * np.einsum("bii->b", of_taps) / size + products[:, -1, -1] + 1e-30
    damped = of_taps + ridge[:, None, None] * np.eye(size, dtype=np.float32)
    return np.asarray(np.linalg.solve(damped, with_target)[..., 0])

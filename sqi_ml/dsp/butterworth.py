"""Butterworth filters, run forward and backward. ``filters`` is their only caller.

The results are those of SciPy's ``butter`` and ``sosfiltfilt`` to within rounding error. SciPy's
are not used because importing ``scipy.signal`` takes longer than assessing a short recording.

A recursive filter cannot be vectorised sample by sample, so it is run on blocks of samples. The
output of a block is linear in its samples and in the two states with which the forward and the
backward pass enter it, which makes it a matrix product. Only the few numbers of those states are
carried from block to block. Signals and states are rows here, so matrices multiply from the right.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, repeat

import numpy as np

from sqi_ml._arrays import Floats

_BLOCK = 48  # samples
# Blocks in a group, which is one matrix product. A BLAS shares larger products among threads of its
# own, which would compete with ours and could change the rounding.
_MOST_BLOCKS = 96
_CACHED_GROUPS = 16  # so many fit in the processor's cache
_FORGOTTEN = 1e-20  # a state that has decayed to this share is carried no further


class Butterworth:
    """A filter without delay. Threads may share it.

    Args:
        order: That of one pass of a low-pass. A band-pass has twice as many poles.
        edges_hz: One edge for a low-pass, or two for a band-pass.
        fs: The sampling rate in Hz.
    """

    def __init__(self, order: int, edges_hz: Sequence[float], fs: float) -> None:
        if not np.all(np.diff([0, *edges_hz, fs / 2]) > 0):
            raise ValueError(f"A filter's edges must rise from 0 to {fs / 2} Hz: {edges_hz}.")
        a, b, c, d = _bilinear(*_analog(order, [math.tan(math.pi * hz / fs) for hz in edges_hz]))
        powers = np.array(list(accumulate(repeat(a, _BLOCK), np.matmul, initial=np.eye(len(a)))))
        impulse = np.r_[d, b @ powers[: _BLOCK - 1] @ c]
        lags = np.arange(_BLOCK) - np.arange(_BLOCK)[:, None]

        # One pass over one block: from its samples and its first state, to its output and its last.
        samples_to_output = np.triu(impulse[lags])
        state_to_output = (powers[:_BLOCK] @ c).T
        samples_to_state = b @ powers[_BLOCK - 1 :: -1]
        self._decays = [powers[_BLOCK]]  # of a state, over 1, 2, 4 and more blocks
        while np.abs(decay := self._decays[-1] @ self._decays[-1]).max() > _FORGOTTEN:
            self._decays.append(decay)

        # The backward pass reads that output in reverse, and so the two are multiplied out.
        back_to_output, back_to_state = samples_to_output.T, samples_to_state[::-1]
        self._samples_to_forward = samples_to_state
        self._samples_to_backward = samples_to_output @ back_to_state
        self._forward_to_backward = state_to_output @ back_to_state
        self._samples_to_output = samples_to_output @ back_to_output
        self._states_to_output = np.r_[state_to_output @ back_to_output, state_to_output[:, ::-1]]

        # It starts as if the forward pass's last output had always been its input.
        steady = np.linalg.solve(np.eye(len(a)) - a.T, b)
        self._samples_to_start = np.outer(samples_to_output[:, -1], steady)
        self._forward_to_start = np.outer(state_to_output[:, -1], steady)
        self._passes_level = len(edges_hz) == 1

    def apply(self, x: Floats, pad: int) -> Floats:
        """Filter along the last axis, in double precision.

        Each end is first extended by its mirror image of up to ``pad`` samples. That keeps the mean
        level, so the first and last pulses keep their shape. A row that holds a NaN or an infinite
        value becomes NaN throughout.
        """
        length = x.shape[-1]
        pad = min(pad, length - 1)
        groups = math.ceil((length + 2 * pad) / (_BLOCK * _MOST_BLOCKS))
        size = groups * math.ceil((length + 2 * pad) / (_BLOCK * groups)) * _BLOCK
        # Less its first value, the signal starts from rest. So zeros can fill up the first block,
        # and a flat signal leaves no rounding error.
        level, first = x[..., pad : pad + 1].astype(np.float64), size - pad - length
        extended = np.empty((*x.shape[:-1], size))
        with np.errstate(invalid="ignore", over="ignore"):
            extended[..., : first - pad] = 0
            np.subtract(x[..., pad:0:-1], level, out=extended[..., first - pad : first])
            np.subtract(x, level, out=extended[..., first : size - pad])
            np.subtract(x[..., -2 : -2 - pad : -1], level, out=extended[..., size - pad :])
            self._in_place(extended.reshape(-1, groups, size // (groups * _BLOCK), _BLOCK))
            if self._passes_level:
                extended += level
        return np.ascontiguousarray(extended[..., first : size - pad])

    def _in_place(self, blocks: Floats) -> None:
        """Filter samples that are laid out as rows x groups x blocks x samples."""
        added = blocks @ self._samples_to_forward
        is_spoilt = ~np.isfinite(added).all(axis=(1, 2, 3))
        forward = self._entering_states(0, added)
        start = blocks[:, -1, -1:] @ self._samples_to_start
        start += forward[:, -1, -1:] @ self._forward_to_start
        added = blocks @ self._samples_to_backward
        added += forward @ self._forward_to_backward
        backward = self._entering_states(start, added[:, ::-1, ::-1])[:, ::-1, ::-1]
        states = np.concatenate([forward, backward], axis=-1)
        groups, states = (each.reshape(-1, *each.shape[2:]) for each in (blocks, states))
        for first in range(0, len(groups), _CACHED_GROUPS):
            few = slice(first, first + _CACHED_GROUPS)
            from_samples = groups[few] @ self._samples_to_output
            np.add(from_samples, states[few] @ self._states_to_output, out=groups[few])
        blocks[is_spoilt] = np.nan

    def _entering_states(self, start: Floats | float, added: Floats) -> Floats:
        """The state on entering each block, from the first one and what each block adds to it.

        Each step doubles the number of earlier blocks that a state has taken in (a prefix scan).
        """
        states = np.empty(added.shape)
        in_order = (len(added), added.shape[1] * added.shape[2], added.shape[3])
        chain = states.reshape(in_order)
        chain[:, :1], chain[:, 1:] = start, added.reshape(in_order)[:, :-1]
        for step, decay in enumerate(self._decays[: (in_order[1] - 1).bit_length()]):
            chain[:, 2**step :] += (states @ decay).reshape(in_order)[:, : -(2**step)]
        return states


def _analog(order: int, edges: Sequence[float]) -> tuple[Floats, Floats, Floats]:
    """The filter's state-space matrices A, B and C, for edges in radians per second.

    It is built as a ladder of coils and capacitors between two resistors, with states whose squares
    sum to the stored energy. No such state can grow, so the powers of A stay accurate even where an
    edge is a tiny share of the sampling rate.
    """
    scale = (2 * np.sin((2 * np.arange(order) + 1) * np.pi / (2 * order))) ** -0.5
    coupling = np.diag(scale[:-1] * scale[1:], 1)
    source, load = np.diag(scale)[[0, -1]]
    a = coupling - coupling.T - np.outer(source, source) - np.outer(load, load)
    if len(edges) == 1:
        return edges[0] * a, edges[0] * source, 2 * load
    # In a band-pass, each element resonates with a second one at the band's centre.
    width, centre = edges[1] - edges[0], math.sqrt(edges[0] * edges[1]) * np.eye(order)
    a = np.block([[width * a, centre], [-centre, 0 * centre]])
    return a, np.pad(width * source, (0, order)), np.pad(2 * load, (0, order))


def _bilinear(a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats, Floats, float]:
    """The digital filter's A, B, C and D, by the transform s = (z - 1) / (z + 1)."""
    inverse = np.linalg.inv(np.eye(len(a)) - a)
    return inverse @ (np.eye(len(a)) + a), 2 * b @ inverse, inverse @ c, float(b @ inverse @ c)

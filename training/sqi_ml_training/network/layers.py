"""The three networks. ``sqi_ml.model.network.inputs`` says what they read.

Time runs along the last axis of a picture one row high, since onnxruntime has faster code for
pictures than for sequences. For the same reason every width is a multiple of 8.
"""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from sqi_ml.model.network.inputs import (
    BEAT_AREA_S,
    BEAT_ROWS,
    BIN_BPM,
    FRAME_S,
    FRAME_STEP_S,
    FS,
    RATES_BPM,
    ROWS,
    SOURCE_ROWS,
    SOURCES,
)

_BEAT_WIDTHS = (16, 24, 32, 40, 48)
_BEAT_PRIOR_ODDS = -2.5  # few samples hold a beat
_DILATIONS = (1, 2, 4, 1)
_RATE_WIDTH = 8
_SPECTRUM_FS = FS // 2
_SOURCE_WIDTHS = (16, 24, 32, 40, 40)
_LINES_S, _LINE_WIDTH = 12, 16
_MULTIPLES = (0.5, 1, 1.25, 1.5, 2, 2.5, 3)  # of each rate, at which the spectrum is read
_SKIN_PRIOR = 3.0  # an untrained source network must object to nothing


def conv_layer(inputs: int, outputs: int, size: tuple[int, int], dilation: int = 1) -> nn.Module:
    """A convolution that keeps the picture's size, with batch normalisation and a ReLU."""
    padding = (size[0] // 2, dilation * (size[1] // 2))
    convolution = nn.Conv2d(inputs, outputs, size, 1, padding, (1, dilation), bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU())


def _waves(hz: np.ndarray, size: int, fs: int, taper: float) -> Tensor:
    """The first half of a cosine and of a sine of each frequency, under a power of a Hann window.

    Their phase is zero in the middle of the window, so each second half mirrors the first.
    """
    phase = 2 * np.pi * np.outer(hz, (np.arange(size) - (size - 1) / 2) / fs)
    waves = np.stack([np.cos(phase), np.sin(phase)]) * np.hanning(size) ** taper * 2 / size
    return torch.tensor(waves[:, :, : size // 2], dtype=torch.float32)


def _power(signals: Tensor, waves: Tensor, fs: int) -> Tensor:
    """From signals x samples, signals x the frequencies of the ``_waves`` x frames.

    A cosine sees only the sum of a frame's two mirrored halves, and a sine only their difference.
    Folding each frame first therefore halves the multiplications.
    """
    step, half = FRAME_STEP_S * fs, waves.shape[2]
    steps = torch.unflatten(functional.pad(signals, (half, half)), 1, (-1, step)).transpose(1, 2)
    backward, per_frame = steps[:, range(step - 1, -1, -1)], 2 * int(half) // step

    def nth_of_each_frame(of_steps: Tensor, place: int) -> Tensor:
        return of_steps[:, :, place : place + 1 - per_frame or None]

    places = range(per_frame // 2)
    early = torch.cat([nth_of_each_frame(steps, place) for place in places], dim=1)
    late = torch.cat([nth_of_each_frame(backward, per_frame - 1 - place) for place in places], 1)
    real, imaginary = waves[0] @ (early + late), waves[1] @ (early - late)
    return real * real + imaginary * imaginary


class BeatNetwork(nn.Module):
    """A U-Net: it halves the rate four times to see the rhythm, then restores it to time a beat."""

    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(_BEAT_WIDTHS))
        deepest = _BEAT_WIDTHS[-1]
        self.first = conv_layer(BEAT_ROWS, _BEAT_WIDTHS[0], (1, 7))
        self.down = nn.ModuleList(conv_layer(fine, coarse, (1, 5)) for fine, coarse in steps)
        self.middle = nn.ModuleList(conv_layer(deepest, deepest, (1, 5), d) for d in _DILATIONS)
        self.narrow = nn.ModuleList(nn.Conv2d(coarse, fine, 1) for fine, coarse in steps)
        self.up = nn.ModuleList(
            conv_layer(fine, fine, (1, 9 if fine > 24 else 5)) for fine, _ in steps
        )
        self.beat = nn.Conv2d(_BEAT_WIDTHS[0], 1, (1, 3), padding=(0, 1))
        self.beat.bias = nn.Parameter(torch.tensor([_BEAT_PRIOR_ODDS]))
        self.upright = nn.Conv2d(deepest, 1, 1)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """From batch x rows x samples, with a multiple of 16 samples, two rows of log odds.

        The first is that a beat falls on each sample. The second is that the pulses point up, for
        each half second.
        """
        x = self.first(inputs[:, :BEAT_ROWS, None])
        skipped = []
        for layer in self.down:
            skipped.append(x)
            x = layer(functional.max_pool2d(x, (1, 2)))
        for layer in self.middle:
            x = x + layer(x)
        upright = self.upright(x)
        for level in reversed(range(len(skipped))):
            coarse = functional.interpolate(self.narrow[level](x), scale_factor=(1.0, 2.0))
            x = self.up[level](skipped[level] + coarse)
        return self.beat(x)[:, 0, 0], upright[:, 0, 0]


class RateNetwork(nn.Module):
    """Reads the heart rate from spectra of the PPG, of the movement and of the beat map.

    At each rate it sees the spectra at that rate, at twice it and at half of it, so that it can
    tell a heart from a harmonic or from the steps. It also knows how hard the wearer moves, and
    which rate it is looking at, so that it can expect a faster heart in exercise.
    """

    waves: Tensor
    harmonics: Tensor
    rates_bpm: Tensor

    def __init__(self) -> None:
        super().__init__()
        bins = np.rint(RATES_BPM / BIN_BPM).astype(int)
        # Only the frequencies that are looked at are computed, as products with these waves.
        needed, places = np.unique([bins, 2 * bins, bins // 2], return_inverse=True)
        waves = _waves(needed * BIN_BPM / 60, FRAME_S * _SPECTRUM_FS, _SPECTRUM_FS, taper=0.5)
        self.register_buffer("waves", waves, False)
        self.register_buffer("harmonics", torch.tensor(places.ravel()), False)
        self.register_buffer("rates_bpm", torch.tensor(RATES_BPM[:, None]).float(), False)
        self.first = conv_layer(12, _RATE_WIDTH, (3, 1))
        self.middle = nn.ModuleList(
            conv_layer(_RATE_WIDTH, _RATE_WIDTH, (3, 3), d) for d in (1, 2, 2, 1)
        )
        self.rate = nn.Conv2d(_RATE_WIDTH, 1, (3, 1), padding=(1, 0))
        self.pulse = nn.Sequential(
            nn.Conv1d(2 * _RATE_WIDTH, 16, 1), nn.ReLU(), nn.Conv1d(16, 1, 1)
        )

    def forward(self, inputs: Tensor, beat_map: Tensor) -> tuple[Tensor, Tensor]:
        """For each frame, a score for each of ``RATES_BPM``, and the log odds of there being one.

        Args:
            inputs: Batch x rows x samples, with a multiple of 64 samples.
            beat_map: Batch x samples: the probability of a beat on each.
        """
        x = self.first(self.picture(inputs, beat_map))
        for layer in self.middle:
            x = x + layer(x)
        pooled = torch.cat([x.amax(dim=2), x.mean(dim=2)], dim=1)
        return self.rate(x)[:, 0].transpose(1, 2), self.pulse(pooled)[:, 0]

    def picture(self, inputs: Tensor, beat_map: Tensor) -> Tensor:
        """What the first layer reads, as batch x channels x rates x frames."""
        row = {name: inputs[:, place] for place, name in enumerate(ROWS)}
        # A signal and its slope are a quarter of a cycle apart, so the sum has the power of both.
        signals = [4 * beat_map, row["ppg"] + row["slope"], row["steadied"] + row["steadied_slope"]]
        stacked = torch.stack([*signals, row["x"], row["y"], row["z"]], dim=1)
        # Without an accelerometer, only two spectra are needed: the steadied PPG is the PPG, and
        # the axes are zero. This is arithmetic, since an ``if`` would be lost in the export.
        unlike = stacked[:, 3:].abs().amax() + (signals[2] - signals[1]).abs().amax()
        power = self._power(stacked[:, : 2 + 4 * (unlike > 0).long()])
        # A matrix product adds up the axes, since onnxruntime is several times slower at a sum.
        is_axis = torch.arange(power.shape[1], device=power.device)[None] >= 3
        of_axes = (is_axis.to(power.dtype) @ power.flatten(2)).view_as(power[:, 0])
        spectra = [
            self._at_harmonics(power[:, 1], 2),
            self._at_harmonics(power[:, :3][:, -1], 3),
            self._at_harmonics(of_axes, 3),
            self._at_harmonics(power[:, 0], 1),
        ]
        # An irregular rhythm has no clear peak, so the beats are counted too.
        off_bpm = self.rates_bpm - 60 * _frame_means(beat_map) / BEAT_AREA_S
        counted = 1 / (1 + (off_bpm / 5) ** 2)
        effort = _frame_means(row["movement"]).expand_as(counted)
        rates = (self.rates_bpm / 100).log().expand_as(counted)
        return torch.cat([*spectra, *(one[:, None] for one in (counted, effort, rates))], dim=1)

    def _power(self, signals: Tensor) -> Tensor:
        """From batch x signals x samples, batch x signals x frequencies x frames."""
        slow = functional.avg_pool1d(signals, FS // _SPECTRUM_FS).flatten(0, 1)
        power = _power(slow, self.waves, _SPECTRUM_FS)
        return power.reshape(signals.shape[0], signals.shape[1], self.waves.shape[1], -1)

    def _at_harmonics(self, power: Tensor, count: int) -> Tensor:
        """The amplitude at each rate, at twice it and at half of it, or the first ``count``."""
        places = self.harmonics[: count * len(RATES_BPM)]
        return torch.unflatten((power + 1e-6).sqrt().index_select(1, places), 1, (count, -1))


def _frame_means(signal: Tensor) -> Tensor:
    """Batch x 1 x frames."""
    steps = torch.unflatten(signal[:, None], 2, (-1, FRAME_STEP_S * FS)).mean(dim=3)
    size = FRAME_S // FRAME_STEP_S
    return functional.avg_pool1d(steps, size, 1, size // 2, False, False)


class SourceNetwork(nn.Module):
    """Tells what a waveform comes from, by its shapes and by the lines of its spectrum.

    A left step differs from a right one, so running leaves lines halfway between the harmonics of
    the steps. A heart has none there, and a machine has next to nothing between its harmonics.
    """

    waves: Tensor
    multiples: Tensor
    log_rates: Tensor

    def __init__(self) -> None:
        super().__init__()
        first, deepest = _SOURCE_WIDTHS[0], _SOURCE_WIDTHS[-1]
        self.first = conv_layer(len(SOURCE_ROWS), first, (1, 9))
        self.down = nn.ModuleList(
            conv_layer(*widths, (1, 5)) for widths in pairwise(_SOURCE_WIDTHS)
        )
        self.middle = nn.ModuleList(conv_layer(deepest, deepest, (1, 3), d) for d in (2, 4))

        rates_hz = np.arange(8, 56) / 16
        needed_hz, places = np.unique(np.outer(_MULTIPLES, rates_hz), return_inverse=True)
        self.register_buffer("waves", _waves(needed_hz, _LINES_S * FS, FS, taper=1), False)
        self.register_buffer("multiples", torch.tensor(places.ravel()), False)
        self.register_buffer("log_rates", torch.tensor(np.log(rates_hz)[:, None]).float(), False)
        self.lines = nn.Sequential(
            conv_layer(len(_MULTIPLES) + 1, 16, (1, 1)), conv_layer(16, _LINE_WIDTH, (1, 1))
        )

        self.last = conv_layer(deepest + _LINE_WIDTH, deepest, (1, 1))
        self.source = nn.Conv2d(deepest, len(SOURCES), 1)
        self.source.bias = nn.Parameter(_SKIN_PRIOR * torch.eye(len(SOURCES))[0])

    def forward(self, inputs: Tensor) -> Tensor:
        """From batch x rows x samples, the score of each source: batch x ``SOURCES`` x frames."""
        rows = inputs[:, [ROWS.index(name) for name in SOURCE_ROWS]]
        both = torch.cat([self._of_shapes(rows), self._of_lines(rows[:, 0])], dim=1)
        scores: Tensor = self.source(self.last(both))
        return scores[:, :, 0]

    def _of_shapes(self, rows: Tensor) -> Tensor:
        x = self.first(rows[:, :, None])
        for layer in self.down:
            x = layer(functional.max_pool2d(x, (1, 2)))
        for layer in self.middle:
            x = x + layer(x)
        fs = FS >> len(self.down)
        size, step = (1, FRAME_S * fs), (1, FRAME_STEP_S * fs)
        return functional.avg_pool2d(x, size, step, (0, FRAME_S * fs // 2), False, False)

    def _of_lines(self, ppg: Tensor) -> Tensor:
        power = _power(ppg, self.waves, FS)
        levels = 1 + (power + 1e-6).log().index_select(1, self.multiples) / 7
        levels = torch.unflatten(levels, 1, (len(_MULTIPLES), -1))
        rates = self.log_rates.expand_as(levels[:, :1])
        by_rate: Tensor = self.lines(torch.cat([levels, rates], dim=1))
        return by_rate.amax(dim=2, keepdim=True)


class Networks(nn.Module):
    """The networks, as they are trained together."""

    def __init__(self) -> None:
        super().__init__()
        self.beats = BeatNetwork()
        self.rate = RateNetwork()
        self.source = SourceNetwork()

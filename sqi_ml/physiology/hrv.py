"""Heart rate variability (HRV), for each five minutes and for the whole recording.

One wrong interval can double an RMSSD, so only normal-to-normal (NN) intervals are used. Those are
trusted by the model, touch no beat that ``ectopic`` flags, and lie outside the irregular stretches
that ``rhythm`` finds, unless ``sinus`` shows that the heart only swings widely. A successive
difference is taken only between adjacent NN intervals, never across a gap. A window that holds
too few of them gets NaN, and one of ``REASONS``.

Intervals are in milliseconds and band powers in ms squared. Start at ``measure_variability``.
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Columns, Floats, Ints
from sqi_ml.dsp.filters import ratio
from sqi_ml.dsp.spans import window_grid
from sqi_ml.physiology.ectopic import MateoLaguna
from sqi_ml.physiology.rhythm import FOR_PULSES, Petrenas
from sqi_ml.physiology.sinus import ends_a_dip, in_regular_swing, recurs_early, repeats_every_third
from sqi_ml.physiology.spectrum import Autoregressive
from sqi_ml.steps import WHOLE_RECORDING, step

WINDOW_S = 300.0
REASONS = (
    "too few intervals",
    "irregular rhythm",
    "too few intervals for a spectrum",
    "timing noise",
)
EPOCH_REASONS = (*REASONS, "too short", "too short for some figures")

SHORTEST_EPOCH_S = {
    **dict.fromkeys(("mean_nn_ms", "rmssd_ms"), 10.0),
    "sdnn_ms": 30.0,
    **dict.fromkeys(("pnn50_percent", "hf_ms2"), 60.0),
    **dict.fromkeys(("lf_ms2", "lf_hf", "lf_nu", "hf_nu"), 120.0),
}
"""RMSSD and SDNN follow Munoz et al. 2015. A band needs about five cycles of its slowest wave."""

_SHORT_EPOCH_SHARE = 2 / 3  # in adjacent NN intervals, where that is under the usual minute


@dataclass(frozen=True)
class WindowRequirements:
    """What a window must hold for its HRV to be reported.

    Attributes:
        adjacent_s: The least time in NN intervals that directly follow another, for any figure.
        spectrum_s: The least time in NN intervals for a spectrum: five cycles of the slowest LF
            wave.
        spectrum_share: The least share of the window in NN intervals for a spectrum, since gaps
            smear it.
        irregular_share: The most of the trusted time that may be in an irregular rhythm.
        patchy_share: A window is patchy if adjacent NN intervals cover less than this share of it.
        alternation: The most that successive differences may alternate in a patchy window, as minus
            their autocorrelation. Timing noise makes them alternate; breathing seldom does.
    """

    adjacent_s: float = 60.0
    spectrum_s: float = 125.0
    spectrum_share: float = 0.8
    irregular_share: float = 0.5
    patchy_share: float = 0.5
    alternation: float = 0.35


_NEEDS = WindowRequirements()


@dataclass(frozen=True, eq=False)
class Tachogram:
    """The series of intervals. Each belongs to the beat that ends it, and to that beat's window.

    Attributes:
        beat_s: The time of each beat.
        ibi_ms: The interval, NaN unless it is trusted.
        nn_ms: The same, NaN unless it is also normal and in a regular rhythm.
        irregular: Whether the interval lies in an irregular rhythm.
    """

    beat_s: Floats
    ibi_ms: Floats
    nn_ms: Floats
    irregular: Bools

    @classmethod
    def of(cls, beat_s: Floats, trusted: Bools, rhythm: Petrenas) -> "Tachogram":
        """Build it from the times of pulses or R peaks.

        Args:
            beat_s: The time of every beat.
            trusted: Whether the interval that ends at each beat can be trusted.
            rhythm: The detector of irregular rhythm, ``FOR_PULSES`` or ``FOR_R_PEAKS``.
        """
        ibi_ms = np.where(trusted, 1000 * np.diff(beat_s, prepend=np.nan), np.nan)
        ibi_s = np.where(ibi_ms > 0, ibi_ms / 1000, np.nan)
        is_swing, is_predicted = in_regular_swing(ibi_s)
        irregular = rhythm.irregular(ibi_ms / 1000) & ~is_swing
        # A beat is anomalous if the interval that starts at it comes suddenly.
        is_sudden = np.roll(MateoLaguna().anomalous(beat_s, trusted), 1)
        is_sudden &= ~is_predicted & ~ends_a_dip(ibi_s, is_sudden)
        is_early = recurs_early(ibi_s) & ~is_swing
        is_sudden |= is_early | np.roll(is_early, 1)
        normal = np.isfinite(ibi_s) & ~is_sudden & ~np.roll(is_sudden, -1) & ~irregular
        return cls(beat_s, ibi_ms, np.where(normal, ibi_ms, np.nan), irregular)

    @property
    def irregular_s(self) -> float:
        """The trusted time that is in an irregular rhythm."""
        return float(self.ibi_ms[self.irregular].sum() / 1000)

    @property
    def in_threes_s(self) -> float:
        """The time in normal intervals whose swing could be trigeminy."""
        return float(np.nansum(self.nn_ms[repeats_every_third(self.ibi_ms / 1000)]) / 1000)

    def windows(self, from_s: Floats, to_s: Floats) -> Columns:
        """Every figure for each window. ``reason`` indexes ``REASONS``, and is -1 for none."""
        return self._windows(from_s, to_s, _NEEDS.adjacent_s, _NEEDS.spectrum_s)

    def epochs(self, from_s: Floats, to_s: Floats) -> Columns:
        """Every figure for spans of any length, each as ``overall`` gives it for a recording.

        A short span gets those figures that ``SHORTEST_EPOCH_S`` allows, from fewer intervals than
        a window needs. ``reason`` indexes ``EPOCH_REASONS``.
        """
        length_s = (to_s - from_s).round(3)
        adjacent_s = np.minimum(_NEEDS.adjacent_s, _SHORT_EPOCH_SHARE * length_s)
        table = self.time_domain(from_s, to_s, adjacent_s)
        epoch, starts_s, ends_s = five_minutes_of(from_s, to_s)
        is_short = length_s < _NEEDS.spectrum_s / _NEEDS.spectrum_share
        least_s = _NEEDS.spectrum_share * SHORTEST_EPOCH_S["hf_ms2"]
        spectrum_s = np.where(is_short, least_s, _NEEDS.spectrum_s)
        parts = self._windows(starts_s, ends_s, adjacent_s[epoch], spectrum_s[epoch])
        seconds = parts["spectrum_fraction"] * (ends_s - starts_s) * (table["reason"] < 0)[epoch]
        total_s, *energy = (
            np.bincount(epoch, seconds * np.nan_to_num(values), len(from_s))
            for values in (1.0, parts["lf_ms2"], parts["hf_ms2"])
        )
        powers = ratio(np.array(energy, np.float64), total_s.astype(np.float64))
        figures = dict(_with_spectrum(table, powers, total_s / (to_s - from_s)))
        for name, shortest_s in SHORTEST_EPOCH_S.items():
            figures[name] = np.where(length_s >= shortest_s, figures[name], np.nan)
        shortest_s, longest_s = min(SHORTEST_EPOCH_S.values()), max(SHORTEST_EPOCH_S.values())
        lacks_spectrum = np.isnan(figures["hf_ms2"]) & (length_s >= SHORTEST_EPOCH_S["hf_ms2"])
        by_length = {
            "too short": length_s < shortest_s,
            "too short for some figures": (length_s < longest_s)
            & (table["reason"] < 0)
            & ~lacks_spectrum,
        }
        codes = [EPOCH_REASONS.index(reason) for reason in by_length]
        return figures | {"reason": np.select(list(by_length.values()), codes, figures["reason"])}

    def _windows(
        self, from_s: Floats, to_s: Floats, adjacent_s: Floats | float, spectrum_s: Floats | float
    ) -> Columns:
        table = self.time_domain(from_s, to_s, adjacent_s)
        share = table["normal_fraction"]
        enough = (share >= _NEEDS.spectrum_share) & (share * (to_s - from_s) >= spectrum_s)
        enough &= table["reason"] < 0
        in_order = np.flatnonzero(enough)[np.argsort(from_s[enough], kind="stable")]
        normal = np.isfinite(self.nn_ms)
        powers = np.full((2, len(from_s)), np.nan)
        powers[:, in_order] = Autoregressive().powers(
            self.beat_s[normal], self.nn_ms[normal], from_s[in_order], to_s[in_order]
        )
        return _with_spectrum(table, powers, share * enough)

    def overall(self, windows: Columns, from_s: Floats, to_s: Floats) -> Columns:
        """One row for the whole recording. Its powers are the time averages of its windows'."""
        table = self.time_domain(from_s[:1], to_s[-1:])
        seconds = windows["spectrum_fraction"] * (to_s - from_s) * (table["reason"] < 0)
        total_s = seconds.sum(keepdims=True)
        energy = np.nan_to_num([windows["lf_ms2"], windows["hf_ms2"]]) @ seconds[:, None]
        return _with_spectrum(table, ratio(energy, total_s), total_s / (to_s[-1] - from_s[0]))

    def time_domain(
        self, from_s: Floats, to_s: Floats, adjacent_s: Floats | float = _NEEDS.adjacent_s
    ) -> Columns:
        """Each window's time-domain figures, the shares of it behind them, and its ``reason``.

        A window needs ``adjacent_s`` in normal intervals that directly follow another.
        """
        first, stop = np.searchsorted(self.beat_s, [from_s, to_s])

        def total(values: Floats | Bools) -> Floats:
            before = np.r_[0.0, np.cumsum(np.where(np.isnan(values), 0.0, values))]
            return np.asarray(before[stop] - before[first])

        def fraction(time_ms: Floats) -> Floats:
            return np.minimum(time_ms / 1000 / (to_s - from_s), 1.0)

        step_ms = np.diff(self.nn_ms, prepend=np.nan)
        n, n_steps = total(np.isfinite(self.nn_ms)), total(np.isfinite(step_ms))
        normal_ms, adjacent_ms = total(self.nn_ms), total(self.nn_ms * np.isfinite(step_ms))
        irregular_ms = total(self.ibi_ms * self.irregular)
        mean_ms = ratio(normal_ms, n)
        figures = {
            "mean_nn_ms": mean_ms,
            "sdnn_ms": np.sqrt(np.abs(ratio(total(self.nn_ms**2) - n * mean_ms**2, n - 1))),
            "rmssd_ms": np.sqrt(ratio(total(step_ms**2), n_steps)),
            "pnn50_percent": 100 * ratio(total(np.abs(step_ms).round(6) > 50), n_steps),
        }
        too_few = adjacent_ms < 1000 * adjacent_s
        irregular = irregular_ms > _NEEDS.irregular_share * total(self.ibi_ms)
        step_product = step_ms * np.roll(step_ms, 1)
        alternation = -ratio(total(step_product), total(step_ms**2 * np.isfinite(step_product)))
        noisy = (fraction(adjacent_ms) < _NEEDS.patchy_share) & (alternation > _NEEDS.alternation)
        causes = {
            "irregular rhythm": irregular,
            "too few intervals": too_few,
            "timing noise": noisy,
        }
        reason = np.select(list(causes.values()), list(map(REASONS.index, causes)), -1)
        return {
            **{name: np.where(reason < 0, values, np.nan) for name, values in figures.items()},
            "normal_fraction": fraction(normal_ms),
            "adjacent_fraction": fraction(adjacent_ms),
            "irregular_fraction": fraction(irregular_ms),
            "reason": reason,
        }


@dataclass(frozen=True, eq=False)
class Variability:
    """The heart rate variability of a recording. A ``reason`` indexes ``REASONS``, or is -1.

    Attributes:
        windows: Each figure, for each five minutes from ``start_s`` to ``end_s``.
        overall: Each figure, once for the whole recording.
        irregular_s: The trusted time that was left out for its irregular rhythm.
        in_threes_s: The time that was kept, although its swing could be trigeminy.
        tachogram: The intervals behind them, for the figures of other spans.
    """

    windows: Columns
    overall: Columns
    irregular_s: float
    in_threes_s: float
    tachogram: Tachogram


@step(WHOLE_RECORDING)
def measure_variability(beat_s: Floats, ibi_ms: Floats, duration_s: float) -> Variability:
    """Measure HRV from the pulses, of which those that end a trusted interval have ``ibi_ms``."""
    tachogram = Tachogram.of(beat_s, np.isfinite(ibi_ms), FOR_PULSES)
    from_s, to_s = window_grid(duration_s, WINDOW_S, WINDOW_S)
    windows = tachogram.windows(from_s, to_s)
    overall = tachogram.overall(windows, from_s, to_s)
    windows = {"start_s": from_s, "end_s": to_s, **windows}
    return Variability(windows, overall, tachogram.irregular_s, tachogram.in_threes_s, tachogram)


def five_minutes_of(from_s: Floats, to_s: Floats) -> tuple[Ints, Floats, Floats]:
    """Cut each span into windows of five minutes, counted from its own start.

    Returns:
        For each window, the index of its span, its start and its end.
    """
    counts = np.maximum(np.ceil((to_s - from_s) / WINDOW_S - 1e-9), 1).astype(np.intp)
    span = np.repeat(np.arange(len(counts)), counts)
    starts_s = from_s[span] + WINDOW_S * (np.arange(len(span)) - (np.cumsum(counts) - counts)[span])
    return span, starts_s, np.minimum(starts_s + WINDOW_S, to_s[span])


def _with_spectrum(table: Columns, powers: Floats, share: Floats) -> Columns:
    """Add the frequency-domain columns, from LF and HF power as 2 x windows."""
    lf, hf = powers
    rest = dict(table)
    reason, no_spectrum = rest.pop("reason"), REASONS.index("too few intervals for a spectrum")
    return rest | {
        "lf_ms2": lf,
        "hf_ms2": hf,
        "lf_hf": ratio(lf, hf),
        "lf_nu": 100 * ratio(lf, lf + hf),
        "hf_nu": 100 * ratio(hf, lf + hf),
        "spectrum_fraction": share,
        "reason": np.where((reason < 0) & np.isnan(lf), no_spectrum, reason),
    }

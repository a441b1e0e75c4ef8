"""Training the networks of a model: from records to checked graphs and a calibrated tracker."""

import hashlib
import io
import zipfile
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
from rich.progress import Progress

from sqi_ml.errors import InputError, ModelError, option
from sqi_ml.io.corpus import Corpus
from sqi_ml.model.network.graphs import Graphs
from sqi_ml_training.classifiers.folder import WEIGHTS, TrainedNetworks
from sqi_ml_training.classifiers.settings import Settings
from sqi_ml_training.data.aligned import AlignedRecord, align
from sqi_ml_training.data.sources import Lookalikes
from sqi_ml_training.data.stretches import Stretches
from sqi_ml_training.network.export import export_networks
from sqi_ml_training.network.fitting import Weights, fit_networks, load_weights, weights_of
from sqi_ml_training.network.layers import Networks
from sqi_ml_training.network.tracker import DEFAULT_THRESHOLD, Tracker, fit_tracker, score_tracker
from sqi_ml_training.parallel import run_all

_LOG_EVERY = 100
_REFIT_SHARE = 0.5  # of the steps


class NetworkTrainer:
    """Trains on the records that have R peaks or heart rates.

    Args:
        corpora: The corpora.
        settings: The run's settings.
        folder: Where the run is saved as it goes, so that the same call resumes it.
        bars: Where to show progress.
        log: Hears a number of steps, and the mean losses since it last heard or the test scores.
    """

    def __init__(
        self,
        corpora: Sequence[Corpus],
        settings: Settings,
        folder: Path,
        bars: Progress,
        log: Callable[[int, Mapping[str, float]], None],
    ) -> None:
        self._settings, self._folder, self._bars, self._log = settings, folder, bars, log
        self._base = None if settings.from_scratch else TrainedNetworks.of_base(settings)
        self._weights = _read_weights(self._base, settings) if self._base else None
        self._fingerprints = [corpus.fingerprint() for corpus in corpora]
        self._steps_done = 0
        records = [r for one in corpora for r in one.records if len(r.r_peaks) > 1 or len(r.hr)]
        self._records = run_all(lambda record, _: align(record), records, bars, "Aligning")

    def train(self, test_subjects: Collection[str]) -> TrainedNetworks:
        """Learn from everyone but the test subjects, and score the tracked rate on those."""
        test = [record for record in self._records if record.subject in test_subjects]
        train = [record for record in self._records if record.subject not in test_subjects]
        if not train:
            raise InputError(
                "The networks learn from reference_r_peaks.csv or reference_hr.csv, and no "
                f"training subject has rows in either. Add them, or leave {option('network')} out."
            )
        if self._settings.from_scratch and not any(len(record.beat_s) for record in train):
            raise InputError(
                "No training subject has R peaks that the pulses follow, so new networks cannot "
                f"learn where the beats are. Leave {option('from_scratch')} out, or add a corpus "
                "with reference_r_peaks.csv."
            )
        trained = self._fit(train, self._settings.network_steps, "Networks")
        scores = score_tracker(Graphs(**trained.graphs), Tracker(**trained.tracker), test)
        if self._base:
            before = score_tracker(Graphs(**self._base.graphs), Tracker(**self._base.tracker), test)
            for corpus, own in scores.items():
                own["error_before_bpm"] = before[corpus]["tracked_error_all_bpm"]
                own["far_off_before"] = before[corpus]["tracked_far_off"]
        if scores:
            errors_bpm = [own["tracked_error_all_bpm"] for own in scores.values()]
            self._log(self._steps_done, {"test_tracked_error_bpm": float(np.mean(errors_bpm))})
        return replace(trained, scores=scores)

    def refit(self) -> TrainedNetworks:
        """Go on from ``train``, with the test subjects too, for half as many steps again."""
        steps = max(1, round(_REFIT_SHARE * self._settings.network_steps))
        return self._fit(self._records, steps, "Networks, on everyone")

    def _fit(self, records: Sequence[AlignedRecord], steps: int, title: str) -> TrainedNetworks:
        settings, start, steps_before = self._settings, self._weights, self._steps_done
        shares = settings.weights.get("network", {})
        stretches = Stretches(records, shares)
        recipe = [self._fingerprints, [r.subject for r in records], settings.seed, steps, shares]
        digest = hashlib.sha256(repr(recipe).encode() + _as_file(start or {})).hexdigest()
        bar, recent = self._bars.add_task(title, total=steps), []

        def on_step(done: int, losses: Mapping[str, float]) -> None:
            self._bars.update(bar, completed=done)
            recent.append(losses)
            if done % _LOG_EVERY == 0 or done == steps:
                means = {f"{n}_loss": float(np.mean([one[n] for one in recent])) for n in losses}
                self._log(steps_before + done, means)
                recent.clear()

        checkpoint = self._folder / f"networks-{digest[:12]}.npz"
        seed = settings.seed + steps_before  # a refit draws other batches
        networks = fit_networks(
            stretches, Lookalikes(records), steps, seed, checkpoint, on_step, start
        )
        self._bars.update(bar, completed=steps)
        self._weights, self._steps_done = weights_of(networks), steps_before + steps

        examples = stretches.batch(np.random.default_rng(0), 4).inputs
        graphs = export_networks(networks, np.hstack(list(np.moveaxis(examples, -1, 0))))
        threshold = settings.thresholds.get("hr", DEFAULT_THRESHOLD)
        base = Tracker(**self._base.tracker) if self._base else None
        tracker = fit_tracker(Graphs(**graphs), records, stretches, settings.seed, threshold, base)
        return TrainedNetworks(graphs, _as_file(self._weights), asdict(tracker), version("torch"))


def _read_weights(base: TrainedNetworks, settings: Settings) -> Weights:
    try:
        with np.load(io.BytesIO(base.weights), allow_pickle=False) as file:
            weights = dict(file)
        load_weights(Networks(), weights)
    except (OSError, ValueError, TypeError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
        raise ModelError(
            f"{settings.base_folder / WEIGHTS} is missing or damaged, so those networks cannot be "
            f"fine-tuned. Copy the folder again, or add {option('from_scratch')}."
        ) from None
    return weights


def _as_file(weights: Weights) -> bytes:
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **weights)
    return content.getvalue()

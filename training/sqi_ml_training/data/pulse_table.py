"""From corpora to one table: a row per pulse, with its features and what is known of it."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from rich.progress import Progress

from sqi_ml._arrays import Columns
from sqi_ml.detect.polarity import is_inverted
from sqi_ml.ecg import find_heartbeats
from sqi_ml.ecg.pairing import LIKENESS, measure_ppg, pair_with_ecg
from sqi_ml.errors import InputError, option
from sqi_ml.features import signals_needed, unknown_ecg_features
from sqi_ml.features.activity import activity_range, measure_activity
from sqi_ml.io.corpus import Corpus, Record
from sqi_ml.model.scorer import Channels, Finder
from sqi_ml.options import Options
from sqi_ml.pipeline.assess import without_useless_signals
from sqi_ml.pipeline.pieces import cut_into_pieces
from sqi_ml.pipeline.pulses import UnscoredPulses, find_pulses
from sqi_ml_training.data.examples import (
    Example,
    made_up_examples,
    unseen_beat_examples,
    without_acceleration,
)
from sqi_ml_training.data.targets import DOUBTED, TARGETS, only_if_seen, targets
from sqi_ml_training.parallel import Tick, run_all

MIN_SUBJECTS = 4

_MADE_UP_WEIGHT = {"basic": 0.7, "high": 0.2, "interval": 0.7}
_MADE_UP_WEIGHT_WITH_NETWORKS = {"basic": 0.5, "high": 0.2, "interval": 0.4}  # they know noise too
_DOUBTED_WEIGHT = 0.1


def read_table(
    corpora: Sequence[Corpus],
    features: Sequence[str],
    bars: Progress,
    *,
    augment_seed: int | None,
    weights: Mapping[str, Mapping[str, float]],
    network: Finder | None = None,
) -> pd.DataFrame:
    """Every pulse that has a target, found and measured exactly as ``assess`` does.

    Args:
        corpora: The corpora to read.
        features: The features that become columns.
        bars: Where to show progress.
        augment_seed: Seeds the made-up examples, or None for none. Their rows have ``real`` False:
            they are trained on, and never scored.
        weights: For each output, how much the pulses of each corpus count, if not 1.
        network: Finds the pulses instead of the classic detector.
    """
    labelled = {c.name for c in corpora if any(len(record.labels) for record in c.records)}

    def work(record: Record, _: Tick) -> pd.DataFrame:
        return pd.concat(
            _tables(record, features, augment_seed, record.corpus in labelled, network)
        )

    table = pd.concat(
        run_all(work, _records_with_targets(corpora), bars, "Reading"), ignore_index=True
    )
    # A corpus that marks only "bad" and "usable" would teach that its device is never excellent.
    graded = (table["basic"].eq(1) & table["high"].notna()).groupby(table["corpus"])
    table["high"] = table["high"].where(graded.transform("any"))
    of_made_up = _MADE_UP_WEIGHT_WITH_NETWORKS if network else _MADE_UP_WEIGHT
    for name in TARGETS:
        of_corpus = table["corpus"].map(weights.get(name, {})).fillna(1.0)
        table[f"{name}_weight"] = of_corpus.mask(table["made_up"], of_made_up[name])
    if network:  # it is so seldom wrong that faulty R peaks would be most of its apparent errors
        is_doubted = table[DOUBTED].astype(bool) & ~table["made_up"]
        table.loc[is_doubted, "interval_weight"] *= _DOUBTED_WEIGHT
    return table


def open_record(record: Record, features: Sequence[str] = ()) -> Channels:
    """A record's signals as ``assess`` would take them, and which way up its pulses point.

    Its ECG is read only if one of the features needs it.
    """
    recording = without_useless_signals(record.read(ecg="ecg" in signals_needed(features)))
    return Channels(recording, is_inverted(recording))


def _records_with_targets(corpora: Sequence[Corpus]) -> list[Record]:
    """The records with labels or R peaks. Refuses corpora that cannot give a model."""
    records = []
    for corpus in corpora:
        own = [record for record in corpus.records if len(record.labels) or len(record.r_peaks)]
        if not own:
            raise InputError(
                f"{corpus.folder} has no rows in labels.csv or reference_r_peaks.csv. "
                "Add R peaks, or label it with `sqi-ml label`. Heart rates alone need "
                f"{option('network')}."
            )
        records += own
    subjects = {record.subject for record in records}
    if len(subjects) < MIN_SUBJECTS:
        raise InputError(
            f"{_files(corpora, 'records.csv')}: only {len(subjects)} subject(s) to learn from. "
            f"Testing and cross-validation split by subject, and need {MIN_SUBJECTS} or more."
        )
    is_bad = pd.concat([record.labels["label"] for record in records]) == "bad"
    ecg_teaches = any(all(record.labels.empty for record in c.records) for c in corpora)
    if (is_bad.all() or not is_bad.any()) and not ecg_teaches:
        raise InputError(
            f"{_files(corpora, 'labels.csv')}: {'every' if is_bad.all() else 'no'} label is 'bad', "
            "so there is one class. Label both bad and usable pulses."
        )
    return records


def _tables(
    record: Record,
    features: Sequence[str],
    augment_seed: int | None,
    corpus_has_labels: bool,
    network: Finder | None,
) -> Iterator[pd.DataFrame]:
    channels = open_record(record, features)
    recording = channels.recording
    if network:
        chosen = network.choose_channels(recording, "inverted" if channels.inverted else "normal")
        if chosen.recording.ppg is recording.ppg:  # the labels are of that channel
            channels = chosen
    known = partial(targets, record.labels, record.r_peaks, corpus_has_labels=corpus_has_labels)
    real = Example(channels, known, is_labelled=corpus_has_labels)
    examples = [real]
    if augment_seed is not None:
        rng = np.random.default_rng([augment_seed, zlib.crc32(record.name.encode())])
        examples += made_up_examples(rng, real, record.r_peaks)
        if network:
            examples += unseen_beat_examples(rng, channels)
    elif network and "acc" not in signals_needed(features):
        # The networks read any acceleration, yet such a model must work without.
        examples += without_acceleration(real)
    for example in examples:
        about = {"corpus": record.corpus, "record": record.name, "subject": record.subject}
        made_up = example.channels.recording.ppg is not recording.ppg
        yield _rows(example, features, network).assign(
            **about, real=example is real, made_up=made_up
        )


def _rows(example: Example, features: Sequence[str], network: Finder | None) -> pd.DataFrame:
    recording = example.channels.recording
    pulses = find_pulses(example.channels, [*features, LIKENESS], finder=network)
    values = {**pulses.features, **_ecg_features(example, pulses)}
    activity_index = measure_activity(recording).index(pulses.times.beat_s)
    known = example.targets_of(pulses.times)
    if network and not example.is_labelled:
        classic = find_pulses(replace(example.channels, further=())).times
        known = only_if_seen(known, pulses.times, example.targets_of(classic), classic)
    table = pd.DataFrame(
        {
            "has_acc": recording.acc is not None,
            "has_ecg": recording.ecg is not None,
            "activity_range": activity_range(activity_index),
            **known,
            **{n: np.where(np.isfinite(values[n]), values[n], np.nan) for n in features},
        }
    )
    return table.dropna(subset=TARGETS, how="all")


def _ecg_features(example: Example, pulses: UnscoredPulses) -> Columns:
    recording = example.channels.recording
    if recording.ecg is None:
        return unknown_ecg_features(len(pulses.times))
    heartbeats, likeness = find_heartbeats(recording.ecg), pulses.features[LIKENESS]
    pieces = cut_into_pieces(example.channels, measure_ppg.reach)
    return pair_with_ecg(heartbeats, pulses.times, likeness, pieces, Options()).pulse_features


def _files(corpora: Sequence[Corpus], name: str) -> str:
    return ", ".join(str(corpus.folder / name) for corpus in corpora)

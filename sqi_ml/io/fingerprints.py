"""Digests by which a corpus, or one of its recordings, is known again under another name.

Manifests store them, so the same input must give the same digest in every release.
"""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from sqi_ml.io.formats import files_of
from sqi_ml.io.probes import varies
from sqi_ml.recording import Signal

# Stored fingerprints begin with these tables, in this order. Any other is one of `further_files`.
_TABLES = ("records", "labels", "reference_r_peaks", "reference_breaths", "reference_hr")
_SAMPLES_AT_ONCE = 1_000_000


def corpus_fingerprint(
    folder: Path, recordings: Sequence[Path], further_files: Iterable[Path] = ()
) -> str:
    """A SHA-256 over a corpus's tables, and every file that reading its recordings may open.

    Args:
        folder: The corpus folder.
        recordings: The file or folder that ``records.csv`` gives for each record.
        further_files: Other files that the corpus rests on. Those that are absent are skipped.
    """
    listed = _listed_files(folder, recordings)
    known = set(listed)
    opened = [file for path in recordings if not path.is_dir() for file in files_of(path)]
    companions = [file for file in dict.fromkeys([*opened, *further_files]) if file not in known]
    return _digest_of_files([*listed, *companions])


def fingerprint_without_companions(folder: Path, recordings: Sequence[Path]) -> str:
    """The fingerprint in older manifests, which leaves out files such as a WFDB record's ``.dat``.

    It equals ``corpus_fingerprint`` for a corpus that has no such files.
    """
    return _digest_of_files(_listed_files(folder, recordings))


def samples_digest(signal: Signal) -> str | None:
    """A SHA-256 over a channel's samples, whatever its file is called and however it is packed.

    It is None for a channel that never varies, since unrelated recordings can have the same one.
    """
    if not varies(signal.samples):
        return None
    digest = hashlib.sha256()
    for first in range(0, len(signal.samples), _SAMPLES_AT_ONCE):
        samples = signal.samples[first : first + _SAMPLES_AT_ONCE]
        with np.errstate(over="ignore"):  # readers differ in precision, so the lower is taken
            digest.update(samples[np.isfinite(samples)].astype("<f4").tobytes())
    return digest.hexdigest()


def _listed_files(folder: Path, recordings: Sequence[Path]) -> list[Path]:
    """The tables, and each recording's own file or the content of its folder."""
    files = [folder / f"{name}.csv" for name in _TABLES]
    for path in recordings:
        files += sorted(path.rglob("*")) if path.is_dir() else [path]
    return files


def _digest_of_files(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in filter(Path.is_file, paths):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()

"""Loading a model folder. The ``kind`` in its manifest names the code that runs it."""

import hashlib
import os
from collections.abc import Callable, Collection
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, TypeAlias

import orjson

from sqi_ml.errors import ModelError, option
from sqi_ml.model.classic import ClassicFinder, ClassicScorer
from sqi_ml.model.network.scorer import NetworkScorer
from sqi_ml.model.scorer import Kind, Scorer
from sqi_ml.options import Options
from sqi_ml.paths import as_path

FORMAT_VERSION = 2
"""Version 2 added kinds. A classic folder is still written as 1, which the first release reads."""

MANIFEST = "manifest.json"

KINDS: dict[str, Kind] = {"classic": ClassicScorer, "network": NetworkScorer}

CLASSIC = "classic"
"""The name of the shipped model that has no networks. A folder of that name wins over it."""

CLIPS = "clips"
"""The kind of a model that judges clips and not pulses, and the folder of the shipped one."""

_SIGNALS = {"acc": "an accelerometer", "ecg": "an ECG"}


class Model:
    """A loaded model. Get one from ``load_model``, and reuse it.

    Threads may share it. It can be sent to another process, as joblib and Dask do, and takes its
    files along, so that process need not see the folder.

    Args:
        folder: A folder made by training.

    Attributes:
        name: What results call it.
        manifest: The content of the folder's ``manifest.json``.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        folder = as_path(folder, "folder", "the path of a model folder")
        try:
            self._load(lambda name: (folder / name).read_bytes())
        except OSError as error:
            raise ModelError(
                f"{folder} is not a model folder: cannot read {Path(error.filename).name}. Pass a "
                f"folder made by `sqi-ml train` or `sqi-ml pull`, or {CLASSIC!r}."
            ) from None
        except ModelError as error:
            raise ModelError(f"The model in {folder} {error}") from None
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ModelError(
                f"{folder / MANIFEST} is damaged ({error!r}). Copy the folder again, or retrain."
            ) from None

    def __repr__(self) -> str:
        return f"Model({self.name!r})"

    # A running ONNX graph cannot be copied, so a copy is loaded again from the same bytes.
    def __getstate__(self) -> dict[str, bytes]:
        return self._files

    def __setstate__(self, files: dict[str, bytes]) -> None:
        self._load(files.__getitem__)

    @property
    def features(self) -> list[str]:
        """The names of the features that it reads."""
        return self._scorer.features

    @property
    def thresholds(self) -> dict[str, float]:
        """For each of its outputs, the probability from which the answer is yes."""
        return self._scorer.thresholds

    def describe(self) -> dict[str, Any]:
        """Its name, a digest of its graphs, its thresholds and the signals it cannot do without."""
        return {
            "name": self.name,
            "id": self._id,
            "thresholds": self.thresholds,
            "needs": list(self._needs),
        }

    def _load(self, read_file: Callable[[str], bytes]) -> None:
        self._files: dict[str, bytes] = {}

        def read_and_keep(name: str) -> bytes:
            self._files[name] = read_file(name)
            return self._files[name]

        self.manifest: dict[str, Any] = orjson.loads(read_and_keep(MANIFEST))
        self._scorer = _kind_of(self.manifest)(self.manifest, read_and_keep)
        self.name = str(self.manifest["name"])
        self._needs = {signal: _SIGNALS[signal] for signal in self.manifest["needs"]}
        graphs = (content for name, content in self._files.items() if name != MANIFEST)
        self._id = _sha256("".join(map(_sha256, graphs)).encode())[:12]


ModelSource: TypeAlias = Model | str | os.PathLike[str] | None
"""How a caller names a model: loaded, by its folder, as ``"classic"``, or None for the default."""


def load_model(folder: str | os.PathLike[str] | None = None) -> Model:
    """Load a model, so that many assessments can share it.

    Args:
        folder: A folder made by training, or ``"classic"`` for the shipped model that has no
            networks. By default, the shipped model that has them.

    Raises:
        ModelError: The folder is damaged, or was made by a newer version.
    """
    if folder is None:
        return shipped()
    path = as_path(folder, "folder", "the path of a model folder")
    return shipped(path.name) if names_shipped(path) else Model(path)


def as_model(source: ModelSource, detector: str | None = None) -> Model:
    """The model that a caller named, loaded if it is not yet.

    A classic detector without a model means the classic model, which was fitted to its beats.
    """
    if isinstance(source, Model):
        return source
    if source is None:
        return shipped(CLASSIC) if detector in ClassicFinder.detectors else shipped()
    return load_model(model_path(source))


def model_path(source: object) -> Path:
    """The folder that a caller gave as ``model``."""
    return as_path(source, "model", "a Model or the path of a model folder")


def names_shipped(path: Path) -> bool:
    """Whether a caller's path is the name of a shipped model, and no model folder of their own."""
    return path in (Path(CLASSIC), Path("default")) and not (path / MANIFEST).exists()


@cache
def shipped(name: str = "default") -> Model:
    """One of the two models of pulses that ship with sqi-ml."""
    return Model(shipped_folder(name))


def shipped_folder(name: str = "default") -> Path:
    """Where a shipped model of pulses, or that of clips, is installed."""
    return Path(str(resources.files("sqi_ml_models") / name))


def scorer_of(model: Model) -> Scorer:
    """The part of a model that the pipeline runs. It is no part of the public API."""
    return model._scorer


def files_of(model: Model) -> dict[str, bytes]:
    """The files that a model was loaded from, by name. It is no part of the public API."""
    return model.__getstate__()


def model_from_files(files: dict[str, bytes]) -> Model:
    """Load a model again from what ``files_of`` gave, as another process must."""
    model = Model.__new__(Model)
    model.__setstate__(files)
    return model


def check_signals(model: Model, present: Collection[str]) -> None:
    """Refuse a recording that lacks a signal which the model cannot do without."""
    for signal, wording in model._needs.items():
        if signal not in present:
            raise ModelError(
                f"The model {model.name!r} needs {wording}, and this recording has none that can "
                "be used. Use the default model, or one trained on the default feature set."
            )


def thresholds_for(model: Model, options: Options) -> dict[str, float]:
    """The model's thresholds, with the caller's where given. Options that it lacks are refused."""
    if options.detector not in (None, *model._scorer.detectors):
        raise ModelError(
            f"The model {model.name!r} cannot use the detector {options.detector!r}. Leave "
            f"{option('detector')} out, or choose another model."
        )
    thresholds = model.thresholds
    if options.interval_threshold is not None:
        if "interval" not in thresholds:
            raise ModelError(
                f"The model {model.name!r} has no interval output, so "
                f"{option('interval_threshold')} has nothing to act on. Leave it out, or train on "
                "a corpus with R peaks."
            )
        thresholds["interval"] = options.interval_threshold
    if options.hr_threshold is not None and "hr" in thresholds:
        thresholds["hr"] = options.hr_threshold
    return thresholds


def _kind_of(manifest: dict[str, Any]) -> Kind:
    if manifest["format_version"] > FORMAT_VERSION:
        raise ModelError("was saved by a newer sqi-ml. Upgrade to use it.")
    name = manifest.get("kind", "classic")  # the first release had only one, and did not name it
    if name == CLIPS:
        raise ModelError("judges clips, and not the pulses of a recording. Choose another model.")
    if name not in KINDS:
        raise ModelError(f"is of the kind {name!r}, which this version lacks. Upgrade to use it.")
    return KINDS[name]


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

"""A training run in MLflow, with its trials nested under it and its model in the registry."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlflow.entities import Metric, Param

from sqi_ml import __version__
from sqi_ml.errors import InputError, option
from sqi_ml_training import registry
from sqi_ml_training.relocation import working_folder_of
from sqi_ml_training.store import Store, open_store

if TYPE_CHECKING:
    from optuna.trial import FrozenTrial


@dataclass(frozen=True)
class Run:
    """An open MLflow run. Whatever MLflow fails at is raised as an ``InputError``."""

    store: Store
    experiment: str
    id: str

    def log(self, params: Mapping[str, Any], metrics: Mapping[str, float], step: int = 0) -> None:
        """Record parameters and metrics in one request. ``step`` places the metrics on a curve."""
        now_ms = int(time.time() * 1000)
        points = [Metric(key, float(value), now_ms, step) for key, value in metrics.items()]
        texts = [Param(key, str(value)) for key, value in params.items()]
        with self.store.explained():
            self.store.client.log_batch(self.id, points, texts)

    def log_trials(self, task: str, family: str, trials: Sequence["FrozenTrial"]) -> None:
        """Record each trial as a nested run."""
        client = self.store.client
        with self.store.explained():
            for number, trial in enumerate(trials):
                tags = {"mlflow.parentRunId": self.id, "state": trial.state.name.lower()}
                name = f"{task}-{family}-{number}"
                child = client.create_run(self.experiment, tags=tags, run_name=name).info.run_id
                Run(self.store, self.experiment, child).log(
                    {"task": task, "family": family, **trial.params},
                    {"cv_auc": trial.value or 0.0, "folds": len(trial.intermediate_values)},
                )
                client.set_terminated(child)

    def champion(self, name: str, into: Path) -> str | None:
        """Copy the current champion into a model folder, and return its URI by number.

        Returns:
            A URI such as ``models:/NAME/3``, or None if no version has the alias.

        Raises:
            InputError: There is a champion, but it cannot be fetched or does not load.
        """
        version = registry.champion_version(self.store, name)
        return None if version is None else registry.copy_version(self.store, name, version, into)

    def register(self, name: str, folder: Path, *, promote: bool = True) -> str:
        """Store a model folder as the registry's newest version, and return its URI.

        With ``promote``, that version also becomes the champion.
        """
        return registry.add_version(self.store, self.id, name, folder, promote=promote)


@contextmanager
def start_run(uri: str, name: str) -> Iterator[Run]:
    """Open a run in the experiment ``name``. It is marked failed if the block fails.

    Raises:
        InputError: The store, its registry or its artifact location cannot be written. Each is
            tried before the block begins, so that no training is lost to it.
    """
    store = open_store(uri, writing=True)
    client = store.client
    registry.ensure_name(store, name)
    with store.explained():
        found = client.get_experiment_by_name(name)
        experiment = found.experiment_id if found else client.create_experiment(name)
        if not found:  # MLflow misreads a folder named like my%20lab, and opening corrects that
            store = open_store(uri, writing=True)
        info = client.create_run(experiment).info
    try:
        _check_artifacts(store, info.run_id, info.artifact_uri)
        yield Run(store, experiment, info.run_id)
    except BaseException:
        with suppress(InputError), store.explained():  # the first failure is the one to report
            client.set_terminated(info.run_id, "FAILED")
        raise
    with store.explained():
        client.set_terminated(info.run_id, "FINISHED")


def _check_artifacts(store: Store, run_id: str, location: str) -> None:
    """Write a small artifact. It stays, since some storage lets its users write but not delete."""
    folder = working_folder_of(location)
    if folder and not os.access(folder, os.F_OK):
        raise InputError(
            f"MLflow keeps this name's artifacts in {folder}, which does not exist here. Restore "
            f"that folder, or change {option('name')} or {option('tracking_uri')}."
        )
    way_out = f"Make that location writable, or change {option('tracking_uri')}."
    with store.explained(way_out, location):
        store.client.log_text(run_id, f"{__version__}\n", "sqi-ml-version.txt")

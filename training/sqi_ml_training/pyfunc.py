"""What ``mlflow.pyfunc.load_model`` runs: a table of samples in, and the table of pulses out.

Every saved ``MLmodel`` file names this module, so it must keep its name and ``_load_pyfunc``.
"""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import INVALID_PARAMETER_VALUE

from sqi_ml import InputError, Model, Recording, Signal, assess
from sqi_ml_training.mlmodel import ACC_COLUMNS, OPTIONS

_SCORING_SERVER = "mlflow.pyfunc.scoring_server.app"


class PredictionInputError(MlflowException, InputError):
    """Input to correct. MLflow's server passes on the messages of its own errors alone."""


@dataclass(frozen=True)
class PulseModel:
    """A model behind MLflow's ``predict``."""

    model: Model

    def predict(self, table: pd.DataFrame, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Assess one recording, and return its pulses with the warnings in their ``attrs``.

        Args:
            table: A row for each sample, with the column ``ppg``. It may also have ``ecg``, and
                ``acc_x``, ``acc_y`` and ``acc_z`` in g.
            params: ``fs``, the sampling rate in Hz. ``acc_fs`` and ``ecg_fs`` give those signals
                rates of their own. The others are options of ``sqi_ml.assess``.
        """
        given = {name: value for name, value in (params or {}).items() if value is not None}
        options = {name: given[name] for name in OPTIONS if name in given}
        try:
            result = assess(_as_recording(table, given), self.model, **options)
        except InputError as error:
            raise PredictionInputError(str(error), INVALID_PARAMETER_VALUE) from None
        pulses = result.pulses
        # MLflow's server would write a missing value as NaN, which is not valid JSON.
        if _SCORING_SERVER in sys.modules:
            pulses = pulses.astype(object).where(pulses.notna(), None)
        pulses.attrs["warnings"] = list(result.summary["warnings"])
        return pulses


def _load_pyfunc(folder: str) -> PulseModel:
    """MLflow calls this with the folder that holds the ``MLmodel`` file."""
    return PulseModel(Model(folder))


def _as_recording(table: pd.DataFrame, params: Mapping[str, Any]) -> Recording:
    if "fs" not in params:
        raise InputError('The sampling rate is missing. Give it in Hz, as in params={"fs": 64.0}.')
    axes = [name for name in ACC_COLUMNS if name in table]
    if 0 < len(axes) < len(ACC_COLUMNS):
        raise InputError(
            f"The acceleration has only {' and '.join(axes)}. Give all of "
            f"{', '.join(ACC_COLUMNS)}, or none."
        )
    fs, is_padded = params["fs"], "acc_fs" in params or "ecg_fs" in params

    def signal(columns: list[str], rate: float) -> Signal:
        samples = table[columns].to_numpy(np.float64)
        present = np.flatnonzero(~np.isnan(samples).all(axis=1))
        # Signals at different rates share a table only if the shorter ones end in empty rows.
        return Signal(samples[: present[-1] + 1] if is_padded and len(present) else samples, rate)

    return Recording(
        signal(["ppg"], fs),
        signal(axes, params.get("acc_fs", fs)) if axes else None,
        signal(["ecg"], params.get("ecg_fs", fs)) if "ecg" in table else None,
    )

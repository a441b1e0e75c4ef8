"""Heart rate variability as a result holds it."""

from typing import Any

import pandas as pd

from sqi_ml._arrays import Columns
from sqi_ml.dsp.spans import window_grid
from sqi_ml.physiology.hrv import REASONS, WINDOW_S, Tachogram


def variability(tachogram: Tachogram, duration_s: float) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row per five minutes, and the same figures for the whole recording."""
    from_s, to_s = window_grid(duration_s, WINDOW_S, WINDOW_S)
    windows = tachogram.windows(from_s, to_s)
    whole = _table(tachogram.overall(windows, from_s, to_s)).to_dict("records")[0]
    summary = {str(name): None if pd.isna(value) else value for name, value in whole.items()}
    return _table({"start_s": from_s, "end_s": to_s} | windows), summary


def _table(columns: Columns) -> pd.DataFrame:
    reason = pd.Categorical.from_codes(columns["reason"], pd.Index(REASONS))
    digits = {name: 2 if name.endswith(("_ms", "_nu", "_percent")) else 4 for name in columns}
    return pd.DataFrame(columns).round(digits | {"end_s": 5}).assign(reason=reason)

"""The plots of a sleep cohort's page, each like a figure of one of the two sleep papers."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sqi_ml.cohort.statistics.paired import STUDIED_APNEAS, STUDIED_EVENTS
from sqi_ml.evaluate.metrics import quantiles_by
from sqi_ml.events import STAGES
from sqi_ml.report.plotting import PALETTE, Plots, as_uri, boxes, panels, stacked_shares
from sqi_ml.sleep.inclusion import TYPES

_RHYTHMS = ("regular", "irregular")
_METHODS = {
    "ECG-guided": "ecg_guided_fraction",
    "template": "template_fraction",
    "model, basic": "basic_fraction",
}
_PAT = {"before": "pat_raw_iqr_ms", "after post-processing": "pat_iqr_ms"}
_SHARE, _IQR = "Share that passes", "IQR of PAT (ms)"
_SHORT_TYPES = ("apnea, des.", "apnea", "hypopnea, des.", "hypopnea", "spontaneous")
_TYPE_LABELS: dict[object, str] = dict(zip(TYPES, _SHORT_TYPES, strict=True))
_CHANGES = {"frequency": "Frequency rise", "amplitude": "Amplitude fall"}
_OUTCOMES = {"recovers": PALETTE[0], "does not recover": PALETTE[5], "no response": "#bbb"}
_MOST_TINTED = 2.0  # the relative risk with the strongest colour

Panel = tuple[Sequence[str], Mapping[str, str], str]  # groups, columns by name, and the axis label


def draw(statistics: Mapping[str, pd.DataFrame]) -> dict[str, Plots]:
    """The plots that the tables allow, for the sections on sleep and on arousals."""
    drawn: dict[str, Plots] = {"sleep": {}, "arousals": {}}
    if "subject_medians" in statistics:
        drawn["sleep"] = _quality_and_pat(statistics["subject_medians"])
    for name, plot in (
        ("arousal_responses", _outcomes),
        ("arousal_risks", _risks),
        ("arousal_distributions", _distributions),
    ):
        if name in statistics:
            drawn["arousals"] |= plot(statistics[name])
    return drawn


def _quality_and_pat(medians: pd.DataFrame) -> Plots:
    def change(signal: str) -> dict[str, str]:
        return {when: f"{signal}_change_{when}_percent" for when in ("during", "after")}

    figures: dict[tuple[str, int], list[Panel]] = {
        ("Quality by stage and event", 8): [
            (STAGES, _METHODS, _SHARE),
            (STUDIED_EVENTS, _METHODS, _SHARE),
        ],
        ("PAT by quality and rhythm", 10): [
            (("high_quality", "low_quality"), _PAT, _IQR),
            (_RHYTHMS, _PAT, _IQR),
            (_RHYTHMS, {"": "ecg_guided_fraction"}, "Share that passes, ECG-guided"),
        ],
        ("PAT by stage and event", 12): [(STAGES, _PAT, _IQR), (STUDIED_EVENTS, _PAT, _IQR)],
        ("Changes during an event, and in the 30 s after it", 13): [
            (STUDIED_APNEAS, change("pat"), "Change of PAT (%)"),
            (STUDIED_APNEAS, change("spo2"), "Change of SpO2 (%)"),
        ],
    }
    return {
        (title, f"as Figure {number} of Rinkevičius et al."): image
        for (title, number), parts in figures.items()
        if (image := _boxes_of_subjects(medians, parts))
    }


def _boxes_of_subjects(medians: pd.DataFrame, parts: list[Panel]) -> str | None:
    """A panel for each part that has any values."""
    parts = [
        (groups, columns, label)
        for groups, columns, label in parts
        if medians.loc[medians["group"].isin(groups), list(columns.values())].notna().any(axis=None)
    ]
    if not parts:
        return None
    figure, every = panels(len(parts))
    for axes, (groups, columns, label) in zip(every, parts, strict=True):
        series = {name: quantiles_by(medians, "group", column) for name, column in columns.items()}
        boxes(axes, series, {group: group.replace("_", "\n") for group in groups})
        axes.set(ylabel=label)
        if label.startswith(_SHARE):
            axes.set_ylim(min(axes.get_ylim()[0], 0.9), 1.004)
    return as_uri(figure)


def _outcomes(responses: pd.DataFrame) -> Plots:
    figure, every = panels(2, height=2.8)
    by_type = responses[responses["type"].isin(TYPES)]
    for axes, (signal, label) in zip(every, _CHANGES.items(), strict=True):
        own = by_type[by_type["signal"] == signal].set_index("type").rename(index=_TYPE_LABELS)
        found = own["n"] * own["response_fraction"]
        recovered = found * own["recovered_fraction"].fillna(0)
        counts = dict(zip(_OUTCOMES, (recovered, found - recovered, own["n"] - found), strict=True))
        stacked_shares(axes, pd.DataFrame(counts), _OUTCOMES)
        axes.set(xlabel=label)
    return {("Responses and recoveries", "as Figure 3 of Luukinen et al."): as_uri(figure)}


def _risks(risks: pd.DataFrame) -> Plots:
    figure, every = panels(2, 2, height=2.6)
    cases = [(signal, risk) for signal in _CHANGES for risk in ("no_response", "no_recovery")]
    for axes, (signal, risk) in zip(every, cases, strict=True):
        _risk_matrix(axes, risks[(risks["signal"] == signal) & (risks["risk"] == risk)])
        axes.set_title(f"{_CHANGES[signal]}: {risk.replace('_', ' ')}", fontsize=10)
    source = (
        "the row's over the column's, in bold if sure at 99%, and blank if the column has no such "
        "case; as Figure 4 of Luukinen et al."
    )
    return {("Relative risks", source): as_uri(figure)}


def _risk_matrix(axes: Axes, risks: pd.DataFrame) -> None:
    matrix = np.full((len(TYPES), len(TYPES)), np.nan)
    for one in risks.dropna(subset="relative_risk").to_dict("records"):
        row, column = TYPES.index(one["group_a"]), TYPES.index(one["group_b"])
        matrix[row, column] = one["relative_risk"]
        weight = "bold" if one["low_99"] > 1 or one["high_99"] < 1 else "normal"
        axes.text(
            column, row, f"{matrix[row, column]:.2f}", ha="center", va="center", weight=weight
        )
    tint = np.log(matrix.clip(1 / _MOST_TINTED, _MOST_TINTED)) / np.log(_MOST_TINTED)
    axes.imshow(tint, cmap="RdBu_r", vmin=-2, vmax=2, aspect="auto", interpolation="none")
    axes.set_xticks(range(len(TYPES)), [name.replace(" ", "\n") for name in _SHORT_TYPES])
    axes.set_yticks(range(len(TYPES)), _SHORT_TYPES)


def _distributions(table: pd.DataFrame) -> Plots:
    labels = {kind: name.replace(" ", "\n") for kind, name in _TYPE_LABELS.items()}
    plots = {}
    for measure, title, number, units in (
        ("magnitude", "Magnitudes of the responses", 5, ("(Hz)", "(the PPG's unit)")),
        ("delay_s", "Delays of the responses", 6, ("after (s)", "after (s)")),
    ):
        figure, every = panels(2)
        for axes, (signal, label), unit in zip(every, _CHANGES.items(), units, strict=True):
            own = table[(table["signal"] == signal) & (table["measure"] == measure)]
            boxes(axes, {signal: own.set_index("type")}, labels)
            axes.set(ylabel=f"{label} {unit}")
        plots[title, f"over arousals; as Figure {number} of Luukinen et al."] = as_uri(figure)
    return plots

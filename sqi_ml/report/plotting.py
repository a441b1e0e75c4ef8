"""What the Matplotlib figures inside pages share: box plots, stacked bars, and embedding."""

import base64
import io
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

PALETTE = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#b8a400")
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""

Plots = dict[tuple[str, str], str]
"""Images for a page, each by its title and a note of the published figure that it stands for."""

_BOX = {"whislo": "p5", "q1": "q1", "med": "median", "q3": "q3", "whishi": "p95"}
_BELOW_INCHES, _ABOVE_INCHES = 0.5, 0.3


def panels(
    columns: int, rows: int = 1, height: float = 3.0, *, sharex: bool = False, fitted: bool = True
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as a page, and its panels row by row.

    Args:
        columns: How many panels stand side by side.
        rows: How many stand above each other.
        height: That of a row, in inches.
        sharex: Whether all panels have one x axis.
        fitted: Whether the margins are fitted to the labels, which doubles the time to draw. Fixed
            ones have room for numbers as ticks, a line of label on each axis, and a legend above.
    """
    figure = Figure((11, height * rows), layout="constrained" if fitted else None)
    if not fitted:
        bottom, top = _BELOW_INCHES / (height * rows), 1 - _ABOVE_INCHES / (height * rows)
        figure.subplots_adjust(0.075, bottom, 0.975, top, wspace=0.2, hspace=0.12)
    every = list(figure.subplots(rows, columns, squeeze=False, sharex=sharex).flat)
    for axes in every:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
    return figure, every


def as_uri(figure: Figure) -> str:
    """The figure as the ``src`` of an image, so that a page needs no other file."""
    image = io.BytesIO()
    with rc_context({"svg.hashsalt": "sqi-ml"}):  # otherwise its names are random
        figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def boxes(axes: Axes, series: Mapping[str, pd.DataFrame], labels: Mapping[object, str]) -> None:
    """Box plots side by side, with whiskers at the 5th and 95th percentiles.

    Args:
        axes: Where to draw.
        series: For each colour by name, a table of ``QUANTILES`` with a row for each group.
        labels: The groups from left to right, with the text under each.
    """
    width = 0.8 / max(len(series), 1)
    for number, (name, table) in enumerate(series.items()):
        places = [place for place, group in enumerate(labels) if group in table.index]
        rows = table.reindex(list(labels)).iloc[places].to_dict("records")
        if rows:
            axes.bxp(
                [{part: row[column] for part, column in _BOX.items()} for row in rows],
                np.add(places, width * (number - (len(series) - 1) / 2)),
                widths=0.75 * width,
                patch_artist=True,
                showfliers=False,
                manage_ticks=False,
                boxprops={
                    "facecolor": PALETTE[number],
                    "edgecolor": PALETTE[number],
                    "alpha": 0.45,
                },
                medianprops={"color": PALETTE[number], "linewidth": 2.5},
                label=name,
            )
    axes.set_xticks(range(len(labels)), list(labels.values()))
    axes.set_xlim(-0.6, len(labels) - 0.4)
    if len(series) > 1:
        legend_above(axes)


def stacked_shares(axes: Axes, counts: pd.DataFrame, colours: Mapping[str, str]) -> None:
    """A bar for each row, split into the shares of its columns."""
    totals = counts.sum(axis=1).to_numpy()
    shares, places = counts.to_numpy() / totals[:, None], np.arange(len(counts))
    lefts = shares.cumsum(axis=1) - shares
    for name, share, left in zip(counts.columns, shares.T, lefts.T, strict=True):
        axes.barh(places, share, left=left, color=colours[name], label=name)
    axes.set_yticks(places, [f"{n} ({t:,.0f})" for n, t in zip(counts.index, totals, strict=True)])
    axes.set(xlim=(0, 1), ylim=(len(counts) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    legend_above(axes)


def legend_above(axes: Axes) -> None:
    """The legend in a line over the panel, where it hides nothing."""
    if axes.get_legend_handles_labels()[0]:
        style = {"fontsize": 9, "frameon": False, "columnspacing": 1, "borderaxespad": 0.1}
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, **style)

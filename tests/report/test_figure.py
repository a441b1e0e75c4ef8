from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from sqi_ml import InputError, Recording, Signal, assess
from sqi_ml.simulate import Simulation


def test_a_notebook_gets_one_picture(result):
    open_figures = pyplot.get_fignums()
    figure = result.plot()
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert pyplot.get_fignums() == open_figures  # a notebook would show pyplot's a second time


def test_a_span_is_drawn_with_its_gap(result):
    waveform = result.plot(70, 100).axes[0]
    assert waveform.get_xlim() == (70, 100)
    time_s, ppg = waveform.lines[0].get_data()
    assert np.isnan(ppg[(time_s > 80) & (time_s < 89.9)]).all()
    assert np.isfinite(ppg[time_s < 79]).all()


def test_no_label_reaches_into_that_of_the_next_panel(result):
    figure = result.plot()
    figure.draw_without_rendering()
    boxes = [axes.yaxis.label.get_window_extent() for axes in figure.axes]
    assert all(upper.y0 > lower.y1 for upper, lower in pairwise(boxes))


def test_a_long_span_says_how_to_see_the_waveform():
    figure = assess(Simulation(duration_s=1000).run().recording).plot()
    assert "start_s and end_s" in figure.axes[0].get_title("right")


@pytest.mark.parametrize("samples", [np.ones(640), [1.0]])
def test_an_empty_result_with_any_name_is_drawn(samples):
    figure = assess(Recording(Signal(samples, 64), name=r"$\oops$")).plot()
    assert figure._repr_png_()
    assert figure.axes[0].get_title("left") == r"$\oops$"


@pytest.mark.parametrize("span", [(50, 40), (500, 600), (np.nan, 10), ("1", 10), (-9, -1)])
def test_a_span_outside_the_recording_is_refused(result, span):
    with pytest.raises(InputError, match="from 0 to 120"):
        result.plot(*span)

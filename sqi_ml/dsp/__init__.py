"""Signal processing on plain arrays, for the layers above. Nothing here knows physiology.

The modules are a toolbox, so read each when you meet it:

- ``filters`` has zero-phase filters, running statistics and a safe division. ``butterworth``
  designs and runs those filters.
- ``gaps`` finds dropouts and glitches, and bridges them so that a filter does not ring.
- ``ndimage`` has the other filters that slide a window along a signal.
- ``odds`` turns probabilities into log odds, and back.
- ``peaks`` finds the local maxima that are high enough and far enough apart.
- ``resample`` moves a stretch of a signal onto a grid of another rate.
- ``segments`` works on ranges of samples, such as all pulses at once. The SQIs rest on it.
- ``spans`` works on spans of time in seconds, such as the share of a window that pulses cover.
- ``splines`` interpolates between unevenly spaced points, such as one value for each beat.

``butterworth``, ``ndimage``, ``odds``, ``peaks`` and ``splines`` stand in for parts of SciPy,
against which they are tested. Importing those would double the time of ``sqi-ml assess`` on a short
recording. So a module that it loads may import SciPy only inside a function that it seldom calls.
"""

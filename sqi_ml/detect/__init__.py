"""Finding the pulses in a PPG and marking their fiducial points, whatever their quality.

In the order in which they run:

- ``polarity`` judges from their skew whether a recording's pulses point up or down.
- ``waveform`` resamples a stretch to 64 Hz and marks its gaps. Start reading there.
- ``detectors`` find each pulse's upstroke. The default one is guided by the heart rate that
  ``spectral_rate`` follows.
- ``pulses`` adds each foot and systolic peak, and ``refine`` places them between samples.
- ``steady`` moves the feet and peaks that would jump from pulse to pulse.
- ``diastole`` adds the dicrotic notch and the diastolic peak.
- ``hidden_beats`` looks for weak, early beats between the pulses that were found.

A value whose name ends in ``_s`` is in seconds. Other positions are indices into a waveform.
"""

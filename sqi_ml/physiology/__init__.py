"""Heart rate and the other measures that are taken from the pulses that can be trusted.

Nearly all of it runs after the model, on arrays with one value for each beat and NaN where there is
none. Start at ``intervals``.

- ``intervals`` decides which intervals to report, and gives the heart rate.
- ``tracked_rate`` gives the figures of the rate that a model tracks through motion.
- ``hrv`` measures variability. It leaves out the beats that ``ectopic`` and ``rhythm`` flag, unless
  ``sinus`` shows a healthy swing, and takes its band powers from ``spectrum``.
- ``breathing`` finds the breathing rate in the series that ``respirograms`` reads off the waveform.
- ``pat`` cleans pulse arrival times, with the rule of ``outliers``.
- ``wear`` tells whether the device is worn, moving or at rest.
"""

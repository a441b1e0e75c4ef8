"""Measuring how accurate a model is, against the labels and references of corpora.

Start at ``run``, which assesses every record of a corpus. From there:

- ``references`` gets each record's reference heartbeats, and puts them on the PPG's clock.
- ``evidence`` sets each record's result beside the truth. It gets each pulse's label from
  ``labels``, and pairs detected beats with reference R peaks through ``beats``.
- ``pooling`` turns the evidence of many records into scores, with the formulas of ``metrics``.
- ``mistakes`` lists where in a record the model is wrong, for that record's page.
- ``overlap`` tells which subjects the model was trained on.

``sampling`` is a study of its own: how accuracy falls with the sampling rate.

The trainer uses ``labels``, ``beats`` and ``metrics`` too, so both mean the same by "right".
"""

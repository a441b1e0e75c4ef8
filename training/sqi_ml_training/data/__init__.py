"""From corpora to what a model learns from.

Each kind of learner has its own way through:

- The classifiers read the ``pulse_table``. Its rows come from ``examples``, some of which are
  ``synthetic``, with their ``targets``. ``splits`` deals out its subjects.
- The networks read ``stretches`` of ``aligned`` records, changed by ``distortions``. The source
  network also reads the look-alikes of ``sources``, some of which are made up in ``waves``.
- The clip model reads ``clip_examples`` of the ``clip_corpora``, and then their ``clip_evidence``.

The shipped models can be trained again only while the same seed draws the same signals. So a change
to the number or the order of the random draws here is a change to those models.
"""

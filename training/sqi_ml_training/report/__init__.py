"""Testing a trained model on the held-out subjects, and writing its card and its report.

``comparison`` scores the classifiers and the baselines pulse by pulse. ``standing`` says whether
the whole model is better than its rivals, from the counts of ``contest``. ``about`` describes the
run, and ``pages`` writes it all up with the ``plots``.
"""

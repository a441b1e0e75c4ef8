"""The labelling page of Moscato 2022 (section 2.5).

``draw`` chooses the queue of pulses, ``session`` leads one rater through it, and ``server`` shows
the page. ``store`` saves each label, through ``sheet_edits``.
"""

"""Verdicts while a signal is still being recorded.

Every two seconds of signal, ``Stream`` runs the steps of ``assess`` on the last minute, which is
called a look. ``samples`` holds that minute, ``channels`` learns which way up the PPG is,
``ledger`` decides which pulses and windows have become final, and ``status`` sums up the last few
seconds. ``watch`` runs a feed of samples through a stream.
"""

"""From one ECG lead to heartbeats."""

from sqi_ml.detect.ecg.heartbeats import Heartbeats, find_heartbeats

__all__ = ["Heartbeats", "find_heartbeats"]

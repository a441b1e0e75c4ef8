"""The beat detectors, by name."""

from sqi_ml.detect.elgendi import Elgendi
from sqi_ml.detect.envelope import Envelope
from sqi_ml.detect.lazaro import Lazaro
from sqi_ml.detect.pulses import Detector
from sqi_ml.detect.slope import Slope
from sqi_ml.detect.tracking import Tracking

DETECTORS: dict[str, Detector] = {
    "tracking": Tracking(),
    "elgendi": Elgendi(),
    "envelope": Envelope(),
    "slope": Slope(),
    "lazaro": Lazaro(),
}

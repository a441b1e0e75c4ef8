"""From a recording to a table of pulses with the model's probabilities."""

from sqi_ml._arrays import Columns
from sqi_ml.classify import Model, check_signals, probabilities
from sqi_ml.detect.detectors import DETECTORS
from sqi_ml.detect.ecg import find_heartbeats
from sqi_ml.detect.refine import REFINEMENTS
from sqi_ml.features import FEATURES, NAMES, ecg_guided, signals_needed
from sqi_ml.physiology.intervals import doubt_cadence
from sqi_ml.pipeline.options import Options
from sqi_ml.recording import Recording
from sqi_ml.scan import Scan, join
from sqi_ml.scan.guided import Guided


def score(
    recording: Recording, model: Model, options: Options, *, inverted: bool
) -> tuple[Columns, Guided | None]:
    """The pulses, and their pairing with the ECG if there is one."""
    heartbeats = find_heartbeats(recording.ecg) if recording.ecg else None
    present = {"acc": recording.acc, "ecg": heartbeats and len(heartbeats.r_peak_s)}
    check_signals(model, {signal for signal, there in present.items() if there})
    methods = DETECTORS[options.detector], REFINEMENTS[options.refinement]
    scan = Scan(NAMES if options.features else model.features, inverted, *methods, physiology=True)

    def scored(table: Columns) -> Columns:
        """Features are dropped once they are used, unless the caller wants them."""
        kept = {name: table[name] for name in table if options.features or name not in FEATURES}
        return kept | {name: p.round(4) for name, p in probabilities(model, table).items()}

    # A model that reads the ECG must wait for the pairing, which needs every pulse.
    waits = "ecg" in signals_needed(model.features)
    found = join([piece if waits else scored(piece) for piece in scan.pieces(recording)])
    guided = None
    if heartbeats:
        delay_s = None if options.ppg_delay_ms is None else options.ppg_delay_ms / 1000
        method = ecg_guided.EcgGuided(**options.ecg_guided)
        guided = Guided.of(
            recording, heartbeats, found, inverted=inverted, method=method, delay_s=delay_s
        )
        found |= guided.by_pulse
    if waits:
        found = scored(ecg_guided.unknown(len(found["beat_s"])) | found)
    if recording.acc is None and not waits:
        found["p_interval"] = doubt_cadence(found["p_interval"], found["beat_s"])
    return found, guided

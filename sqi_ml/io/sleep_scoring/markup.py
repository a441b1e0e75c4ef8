"""The XML of Compumedics Profusion, and the form in which the NSRR republishes it."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from sqi_ml.errors import InputError
from sqi_ml.events import EPOCH_S, UNSCORED, Mark, SleepScoring, stage_of
from sqi_ml.io.csv_tables import decode
from sqi_ml.io.formats.edf_header import number

ROOTS = ("PSGAnnotation", "CMPStudyConfig")

_NOT_SCORED = "Recording Start Time"


def read_xml(path: Path) -> SleepScoring:
    """Read either layout. Both count seconds from the start of the recording."""
    try:
        root = _parse(path)
        events = [_event(event, n) for n, event in enumerate(root.iter("ScoredEvent"), 1)]
        return SleepScoring.of([*(e for e in events if e.name != _NOT_SCORED), *_epochs(root)])
    except InputError as error:
        raise error.about(str(path)) from None


def _parse(path: Path) -> Element:
    try:
        root: Element = fromstring(decode(path.read_bytes()).lstrip())
    except DefusedXmlException:
        raise InputError("it defines XML entities, which are not read. Export it again.") from None
    except ParseError as error:
        raise InputError(f"the XML is damaged ({error}). Export or copy it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag not in ROOTS:
        raise InputError("it is neither NSRR nor Profusion XML. Export the scoring as EDF+ or CSV.")
    return root


def _event(event: Element, position: int) -> Mark:
    name = (event.findtext("EventConcept") or event.findtext("Name") or "").strip()
    start_s, duration_s = _number(event, "Start"), _number(event, "Duration")
    if math.isnan(start_s) or not duration_s >= 0:
        raise InputError(
            f"event {position} ({name[:80]!r}) needs a Start and a Duration of 0 or more, both in "
            "seconds. Correct it."
        )
    depth = _number(event, "Desaturation")
    if math.isnan(depth):
        depth = _number(event, "SpO2Baseline") - _number(event, "SpO2Nadir")
    return Mark(name, start_s, duration_s, round(abs(depth), 3))


def _epochs(root: Element) -> list[Mark]:
    """Profusion lists a stage's number for each epoch."""
    names = [f"stage {epoch.text}" for epoch in root.iter("SleepStage")]
    epoch_s = EPOCH_S if root.find("EpochLength") is None else _number(root, "EpochLength")
    if names and not epoch_s > 0:
        raise InputError("its EpochLength is not a number of seconds above 0. Correct it.")
    return [Mark(stage_of(name) or UNSCORED, n * epoch_s, epoch_s) for n, name in enumerate(names)]


def _number(parent: Element, tag: str) -> float:
    try:
        return number(parent.findtext(tag, ""))
    except ValueError:
        return math.nan

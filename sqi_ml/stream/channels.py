"""Learning, as a stream goes, which way up its PPG channels are and which is the clearest.

``assess`` settles that once, from excerpts of the whole recording. A stream adds up the model's
evidence instead. The sums are capped, so that a minute of clear pulses can outweigh hours of them:
then a PPG that turns over is followed. Noise and motion give next to no evidence either way.
"""

from dataclasses import replace

import numpy as np

from sqi_ml.model.scorer import Channels, ChannelSigns
from sqi_ml.options import Polarity
from sqi_ml.recording import Recording

_MOST_EVIDENCE = 2.0  # in looks at pulses that leave no doubt
_SETTLED = 0.5  # the evidence from which the polarity is more than a guess
_TO_TURN = 0.1  # the evidence that the polarity in use must have against it
_LOOKS_REMEMBERED = 60
_WORTH_STAYING, _WORTH_A_CHANGE, _NEXT_TO_USELESS = 1.5, 1.8, 4.0  # ratios of clarity
_SOME_PULSE = 0.2  # the clarity under which a channel is no reason to change
_DEAD_S = 2.0


class ChannelTally:
    """What a stream has learned of its channels.

    Attributes:
        first: The channel on which shapes are measured.
        inverted: For each channel, whether it is taken to point down.
    """

    def __init__(self, count: int, polarity: Polarity) -> None:
        self.first, self.inverted = 0, np.full(count, polarity == "inverted")
        self._stated = None if polarity == "auto" else polarity == "inverted"
        self._upright, self._clarity, self._clarity_lately = np.zeros((3, count))
        # For each pair of channels, the looks in which they agreed, were opposed, or were compared.
        self._alike, self._opposed, self._shared = np.zeros((3, count, count))

    @property
    def _is_stated(self) -> bool:
        return self._stated is not None and self.first == 0

    @property
    def is_settled(self) -> bool:
        """Whether the polarity rests on more than a guess."""
        return self._is_stated or abs(self._upright[self.first]) >= _SETTLED

    def add(self, signs: ChannelSigns) -> None:
        """Take in the evidence of one more stretch."""
        kept = 1 - 1 / _LOOKS_REMEMBERED
        self._upright = np.clip(self._upright + signs.upright, -_MOST_EVIDENCE, _MOST_EVIDENCE)
        self._clarity = kept * self._clarity + signs.clarity
        self._clarity_lately = (2 * self._clarity_lately + signs.clarity) / 3
        self._alike = kept * self._alike + (signs.agreement > 0)
        self._opposed = kept * self._opposed + (signs.agreement < 0)
        self._shared = kept * self._shared + np.isfinite(signs.agreement)

        self._decide()

    def drop_dead(self, recording: Recording) -> None:
        """Leave the first channel at once if its last seconds are missing or flat."""
        latest = recording.ppg, *recording.extra_ppg
        last = latest[self.first].samples[-round(_DEAD_S * recording.ppg.fs) :]
        if not (np.abs(np.diff(last[np.isfinite(last)])) > 0).any():
            self._clarity_lately[self.first] = 0
            self._decide()

    def _decide(self) -> None:
        self.first = self._clearest()
        against = self._upright[self.first] * (1 if self.inverted[self.first] else -1)
        is_inverted = (
            self._stated if self._is_stated else self.inverted[self.first] ^ (against > _TO_TURN)
        )
        is_opposed = self._opposed[self.first] > self._alike[self.first]
        self.inverted = is_opposed ^ is_inverted

    def channels(self, recording: Recording) -> Channels:
        """The channels of a stretch, in the order and the way up that the model reads them."""
        signals = (recording.ppg, *recording.extra_ppg)
        in_step = np.maximum(self._alike, self._opposed)[self.first] >= self._shared[self.first] / 3
        others = [place for place in range(len(signals)) if place != self.first]
        further = tuple((signals[n], bool(self.inverted[n])) for n in others if in_step[n])
        chosen = replace(recording, ppg=signals[self.first], extra_ppg=())
        return Channels(chosen, bool(self.inverted[self.first]), further)

    def _clearest(self) -> int:
        """The channel to put first. A change alters the amplitudes, so it needs a reason."""
        lately, overall = self._clarity_lately, self._clarity
        is_alive = _NEXT_TO_USELESS * lately >= lately.max()
        if lately.max() < _SOME_PULSE:
            return self.first
        best = int((overall * is_alive).argmax())
        if is_alive[0] and (
            self._stated is not None or _WORTH_STAYING * overall[0] >= overall[best]
        ):
            return 0
        can_stay = is_alive[self.first] and _WORTH_A_CHANGE * overall[self.first] >= overall[best]
        return self.first if can_stay else best

"""A trained rate network, laid out so that onnxruntime runs it faster. Its answers are the same.

The network's layers have eight channels, and onnxruntime keeps the processor only half busy with so
few. Here each row of a picture holds two neighbouring rates, as sixteen channels. That takes a
third more multiplications, yet less time. Training keeps the plain layout, and the export is
checked against it.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils import fuse_conv_bn_eval

from sqi_ml_training.network.layers import RateNetwork

_SCORES_AT_ONCE = 8  # the last layer has one channel, and onnxruntime would compute eight anyway


class PairedRateNetwork(nn.Module):
    """Stands in for a ``RateNetwork`` whose training is over."""

    def __init__(self, network: RateNetwork) -> None:
        super().__init__()
        self.network = network.eval()
        weight, bias, _ = _with_normalisation(network.first)
        weight = _for_several_rates(weight, 2)
        self.first = _convolution(weight, bias.repeat(2), stride=2, padding=(1, 0))
        self.middle = nn.ModuleList(map(_paired_layer, network.middle))

        assert network.rate.bias is not None
        weight = _for_several_rates(network.rate.weight, _SCORES_AT_ONCE)
        weight = _reading_pairs(functional.pad(weight, (0, 0, 1, 1)))  # so that it has whole pairs
        bias = network.rate.bias.repeat(_SCORES_AT_ONCE)
        self.rate = _convolution(weight, bias, stride=_SCORES_AT_ONCE // 2, padding=(1, 0))

    def forward(self, inputs: Tensor, beat_map: Tensor) -> tuple[Tensor, Tensor]:
        """As ``RateNetwork.forward``."""
        x = self.first(self.network.picture(inputs, beat_map)).relu()
        for layer in self.middle:
            x = layer(x) + x
        by_rate = torch.unflatten(x, 1, (2, -1))
        most, mean = by_rate.amax(dim=3).amax(dim=1), by_rate.mean(dim=3).mean(dim=1)
        scores = self.rate(x).transpose(1, 2).flatten(1, 2).transpose(1, 2)
        return scores, self.network.pulse(torch.cat([most, mean], dim=1))[:, 0]


def _paired_layer(layer: nn.Module) -> nn.Module:
    """A ``conv_layer`` over three rates, for pictures whose rows hold the rates 0 and 1, 2 and 3.

    Two such rows are all that the rates 1 and 2 need, so those are computed together. A second,
    cheap convolution then moves each back to its own row.
    """
    weight, bias, dilation = _with_normalisation(layer)
    width = len(bias)
    # Rolled, so that the even rate's channels come first again.
    weight = _reading_pairs(_for_several_rates(weight, 2)).roll(width, dims=0)
    moves = torch.eye(2).repeat_interleave(width, dim=0)[:, None, :, None]
    return nn.Sequential(
        _convolution(weight, bias.repeat(2), padding=(1, dilation), dilation=dilation),
        nn.ReLU(),
        _convolution(moves, None, groups=2 * width),
    )


def _with_normalisation(layer: nn.Module) -> tuple[Tensor, Tensor, int]:
    """A ``conv_layer``'s weight and bias with its normalisation folded in, and its dilation."""
    convolution, normalisation, _ = layer.children()
    assert isinstance(convolution, nn.Conv2d)
    assert isinstance(normalisation, nn.BatchNorm2d)
    fused = fuse_conv_bn_eval(convolution, normalisation)
    assert fused.bias is not None
    return fused.weight, fused.bias, fused.dilation[1]


def _for_several_rates(weight: Tensor, count: int) -> Tensor:
    """A taller kernel, whose channels are the answers for so many rates, one after the other."""
    return torch.cat([functional.pad(weight, (0, 0, at, count - 1 - at)) for at in range(count)])


def _reading_pairs(weight: Tensor) -> Tensor:
    """The same kernel for a picture whose rows each hold two rates."""
    return torch.cat([weight[:, :, 0::2], weight[:, :, 1::2]], dim=1)


def _convolution(
    weight: Tensor,
    bias: Tensor | None,
    *,
    stride: int = 1,
    padding: tuple[int, int] = (0, 0),
    dilation: int = 1,
    groups: int = 1,
) -> nn.Conv2d:
    """One with these weights. It strides over the rates, and is dilated in time."""
    outputs, inputs, rows, frames = weight.shape
    layer = nn.Conv2d(
        inputs * groups, outputs, (rows, frames), (stride, 1), padding, (1, dilation), groups
    )
    layer.weight = nn.Parameter(weight.detach())
    layer.bias = None if bias is None else nn.Parameter(bias.detach())
    return layer

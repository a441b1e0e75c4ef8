"""From trained networks to ONNX graphs, checked against them."""

import io
import warnings

import numpy as np
import torch
from torch import Tensor, nn

from sqi_ml._arrays import Floats
from sqi_ml.errors import ModelError
from sqi_ml.model.network.graphs import Graphs
from sqi_ml_training.network.layers import BeatNetwork, Networks, RateNetwork
from sqi_ml_training.network.paired_rates import PairedRateNetwork

TOLERANCE = 0.002


class BeatGraph(nn.Module):
    """A beat network as it is exported."""

    def __init__(self, network: BeatNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The probability of a beat on each sample, and the log odds that the pulses point up."""
        beat_odds, upright_odds = self.network(inputs)
        return beat_odds.sigmoid(), upright_odds


class _RateGraph(nn.Module):
    def __init__(self, network: RateNetwork | PairedRateNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, inputs: Tensor, beat_map: Tensor) -> tuple[Tensor, Tensor]:
        scores, pulse_odds = self.network(inputs, beat_map)
        return scores.log_softmax(dim=-1), pulse_odds


class _SourceGraph(nn.Module):
    def __init__(self, networks: Networks) -> None:
        super().__init__()
        self.network = networks.source

    def forward(self, inputs: Tensor) -> Tensor:
        scores: Tensor = self.network(inputs)
        return scores.softmax(dim=1).transpose(1, 2)


def export_networks(networks: Networks, rows: Floats) -> dict[str, bytes]:
    """The graph of each network, by its name in ``NETWORKS``.

    Args:
        networks: The trained networks.
        rows: Real inputs, 11 x n, on which the graphs must agree with them.

    Raises:
        ModelError: They do not.
    """
    beats = BeatGraph(networks.beats).eval()
    rate = _RateGraph(PairedRateNetwork(networks.rate)).eval()
    # Traced on another length than it is checked on, so that a length fixed by mistake shows.
    # It has movement, so that every spectrum of the rate network is traced.
    short = torch.ones(1, len(rows), 512)
    graphs = {
        "beats": as_onnx(beats, {"inputs": short}, ["beat_map", "upright_odds"]),
        "rate": as_onnx(rate, {"inputs": short, "beat_map": short[:, 0]}, ["evidence", "odds"]),
        "source": as_onnx(_SourceGraph(networks).eval(), {"inputs": short}, ["probabilities"]),
    }
    check_parity(networks, Graphs(**graphs), rows)
    return graphs


def check_parity(networks: Networks, graphs: Graphs, rows: Floats) -> None:
    """Refuse graphs whose answers differ from those of the networks."""
    with torch.no_grad():
        inputs = torch.tensor(rows[None])
        beat_map, upright_odds = BeatGraph(networks.beats).eval()(inputs)
        expected = beat_map, upright_odds, *_RateGraph(networks.rate).eval()(inputs, beat_map)
        expected += (_SourceGraph(networks).eval()(inputs),)
    actual = *graphs.beats(rows), *graphs.rate(rows, beat_map[0].numpy()), graphs.source(rows)
    for ours, theirs in zip(actual, expected, strict=True):
        if not np.allclose(ours, theirs[0].numpy(), rtol=TOLERANCE, atol=TOLERANCE):
            raise ModelError(
                "The ONNX export of the networks differs from the trained ones, so it was not "
                "saved. Check that torch and onnxruntime are of versions that sqi-ml allows."
            )


def as_onnx(module: nn.Module, examples: dict[str, Tensor], outputs: list[str]) -> bytes:
    """A module's graph, traced on example inputs whose last axis may then have any length."""
    content = io.BytesIO()
    lengths = {name: {one.ndim - 1: "samples"} for name, one in examples.items()}
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but its successor needs a further library, and
        # writes the paths of this machine's source files into the graph.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            module,
            tuple(examples.values()),
            content,  # type: ignore[arg-type]
            input_names=list(examples),
            output_names=outputs,
            dynamic_axes=lengths | {name: {1: f"{name}_length"} for name in outputs},
            opset_version=18,
            dynamo=False,
        )
    return content.getvalue()

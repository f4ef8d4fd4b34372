"""The mixing network and the synthesis in PyTorch, for their gradients. kernels/neural has the form that runs."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from training.concealment import mixing
from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.lanes import WIDTH
from voxmend.kernels.neural import mixing_network as net
from voxmend.kernels.neural import spectra as stft

Weights = dict[str, Tensor]

MATRICES = ("first", "convolutions", "summary_in", "summary_out")


def first_weights() -> Weights:
    """The last layer is zero, so the network starts as the classic method."""

    def matrix(*shape: int, gain: float = 1.0) -> Tensor:
        return torch.randn(*shape) * gain / shape[-2] ** 0.5

    pooled = net.BANDS * WIDTH
    weights = {
        "first": matrix(stft.FEATURE_ROWS * WIDTH, net.CHANNELS, gain=1.4),
        "bin_biases": torch.zeros(net.BANDS * net.BAND_BINS, net.CHANNELS),
        "convolutions": matrix(len(net.DILATIONS), net.TAPS * net.CHANNELS, net.CHANNELS),
        "biases": torch.zeros(len(net.DILATIONS), net.CHANNELS),
        "summary_in": matrix(pooled, net.SUMMARY_UNITS, gain=2),
        "summary_biases": torch.zeros(net.SUMMARY_UNITS),
        "summary_out": matrix(net.SUMMARY_UNITS, pooled, gain=0.5),
        "last": torch.zeros(net.CHANNELS, stft.SPECTRUM_ROWS * WIDTH),
    }
    return {name: weight.requires_grad_() for name, weight in weights.items()}


def as_arrays(weights: Weights) -> dict[str, Samples]:
    return {name: np.array(weight.detach().numpy()) for name, weight in weights.items()}


def gains_of(weights: Weights, features: Tensor) -> Tensor:
    """Features by example, bin and feature give gains by example, bin and output."""
    state = features @ weights["first"] + weights["bin_biases"][: features.shape[1]]
    for layer, dilation in enumerate(net.DILATIONS):
        # As an image with its channels last, the convolution needs no copy of the activations.
        image = functional.hardswish(state)[:, None].permute(0, 3, 1, 2)
        taps = weights["convolutions"][layer].view(1, net.TAPS, net.CHANNELS, net.CHANNELS).permute(3, 2, 0, 1)
        change = functional.conv2d(image, taps, weights["biases"][layer], 1, (0, dilation), (1, dilation))
        state = state + change.permute(0, 2, 3, 1).squeeze(1)
        if layer == net.SUMMARY_AFTER_LAYER:
            state = _add_summary(weights, state)
    return functional.hardswish(state) @ weights["last"]


def _add_summary(weights: Weights, state: Tensor) -> Tensor:
    bands = state.view(len(state), -1, net.BAND_BINS, net.CHANNELS)
    pooled = functional.hardswish(bands[..., :WIDTH].contiguous()).mean(2).flatten(1)
    used = pooled.shape[1]
    units = functional.hardswish(pooled @ weights["summary_in"][:used] + weights["summary_biases"])
    summary = (units @ weights["summary_out"][:, :used]).view(len(state), -1, 1, WIDTH)
    return (bands + functional.pad(summary, (WIDTH, net.CHANNELS - 2 * WIDTH))).view_as(state)


class _Mix(torch.autograd.Function):  # type: ignore[misc]
    """The sum of the candidates' spectra, each times its complex gains. Autograd's own way costs three times more."""

    @staticmethod
    def forward(context: torch.autograd.function.FunctionCtx, gains: Tensor, spectra: Tensor) -> Tensor:
        context.save_for_backward(spectra)
        mixed = np.empty((len(gains), stft.FRAMES, gains.shape[1] + 1), np.complex64)
        mixing.mix(gains.detach().numpy(), spectra.numpy(), mixed)
        return torch.from_numpy(mixed)

    @staticmethod
    def backward(context: torch.autograd.function.FunctionCtx, gradient: Tensor) -> tuple[Tensor, None]:
        (spectra,) = context.saved_tensors
        by_gain = np.empty(spectra.shape, np.float32)
        mixing.gradient(gradient.contiguous().numpy(), spectra.numpy(), by_gain)
        return torch.from_numpy(by_gain), None


def correction_of(gains: Tensor, spectra: Tensor, window: Tensor) -> Tensor:
    """The samples from the step's start, for spectra at unit level."""
    size = len(window)
    hop = size // stft.FRAME_HOPS
    frames = torch.fft.irfft(_Mix.apply(gains, spectra), size) * (window * size / 4)
    quarters = frames.view(len(frames), stft.FRAMES, stft.FRAME_HOPS, hop).unbind(2)
    last = stft.FRAME_HOPS - 1
    first, *others = (quarters[n][:, last - n : last - n + stft.MADE_HOPS] for n in range(stft.FRAME_HOPS))
    return sum(others, first).flatten(1)

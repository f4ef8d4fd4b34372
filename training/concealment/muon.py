"""Muon: momentum, with each matrix's update made orthogonal. See Jordan and others, 2024."""

import torch
from torch import Tensor

_MOMENTUM = 0.95
_WEIGHT_DECAY = 0.02
# Newton–Schulz steps with these coefficients take every singular value to near one.
_COEFFICIENTS, _ITERATIONS = (3.4445, -4.7750, 2.0315), 5


@torch.no_grad()  # type: ignore[untyped-decorator]
def muon_step(weight: Tensor, momentum: Tensor, rate: float) -> None:
    """Update a matrix, or a stack of them, by its gradient. `rate` is on the scale of AdamW's."""
    momentum.lerp_(weight.grad, 1 - _MOMENTUM)
    update = _orthogonal(weight.grad.lerp(momentum, _MOMENTUM))
    weight.mul_(1 - rate * _WEIGHT_DECAY).sub_(update, alpha=0.2 * rate * max(weight.shape[-2:]) ** 0.5)
    weight.grad = None


def _orthogonal(x: Tensor) -> Tensor:
    if x.shape[-2] > x.shape[-1]:
        return _orthogonal(x.mT).mT
    a, b, c = _COEFFICIENTS
    x = x / (x.norm(dim=(-2, -1), keepdim=True) + 1e-12)
    for _ in range(_ITERATIONS):
        gram = x @ x.mT
        x = a * x + (b * gram + c * gram @ gram) @ x
    return x

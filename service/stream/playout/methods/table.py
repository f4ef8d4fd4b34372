"""The concealment methods, by name. Each is called with a sample rate, and gives one stream's Method."""

from collections.abc import Callable
from functools import partial

from voxmend.service.stream.playout.methods import chen_chen
from voxmend.service.stream.playout.methods.method import Method


def _neural(sample_rate: int) -> Method:
    # Imported here, like the next, since a report on a capture conceals nothing, and should start quickly.
    from voxmend.service.stream.playout.methods.neural import Neural

    return Neural(sample_rate)


def _classic(sample_rate: int) -> Method:
    from voxmend.service.stream.playout.methods.classic import Classic

    return Classic(sample_rate)


METHODS: dict[str, Callable[[int], Method]] = {
    "auto": _neural,
    "kalman": partial(chen_chen.HolesOnly, chen_chen.kalman),
    "wiener": partial(chen_chen.HolesOnly, chen_chen.wiener),
    "jayant": partial(chen_chen.HolesOnly, chen_chen.jayant),
    "linear": partial(chen_chen.HolesOnly, chen_chen.linear),
    "zero": partial(chen_chen.HolesOnly, chen_chen.zero),
    "classic": _classic,
}

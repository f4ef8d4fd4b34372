"""The concealment methods, by name. Each is called with a sample rate, and gives one stream's Method."""

from collections.abc import Callable
from functools import partial

from voxmend.service.stream.playout.methods import chen_chen
from voxmend.service.stream.playout.methods.classic import Classic
from voxmend.service.stream.playout.methods.method import Method
from voxmend.service.stream.playout.methods.neural import Neural

METHODS: dict[str, Callable[[int], Method]] = {
    "auto": Neural,
    "kalman": partial(chen_chen.HolesOnly, chen_chen.kalman),
    "wiener": partial(chen_chen.HolesOnly, chen_chen.wiener),
    "jayant": partial(chen_chen.HolesOnly, chen_chen.jayant),
    "linear": partial(chen_chen.HolesOnly, chen_chen.linear),
    "zero": partial(chen_chen.HolesOnly, chen_chen.zero),
    "classic": Classic,
}

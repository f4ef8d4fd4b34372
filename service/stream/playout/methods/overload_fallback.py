"""Falling back to the classic method, which costs less, while a core is behind. It is set for each task or thread."""

from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(slots=True)
class OverloadFallback:
    is_on: bool = False
    fills: int = 0  # that the classic method has made in the default one's place


CURRENT: ContextVar[OverloadFallback | None] = ContextVar("overload_fallback", default=None)


def applies_to_gap() -> bool:
    """Whether the fill that starts now should be a classic one. If so, it is counted."""
    fallback = CURRENT.get()
    if fallback is None or not fallback.is_on:
        return False
    fallback.fills += 1
    return True

"""A client's mistakes, put into words."""

from pydantic import ValidationError
from pydantic_core import ErrorDetails

# Close codes, from IANA's registry for websockets.
UNUSABLE_DATA, BAD_MESSAGE, BAD_SETTINGS, TOO_BIG, INTERNAL_ERROR, TRY_LATER = 1003, 1007, 1008, 1009, 1011, 1013
RESTARTING, BAD_GATEWAY = 1012, 1014

_MOST_FAULTS, _MOST_QUOTED_CHARACTERS = 4, 40


class Refusal(Exception):
    """Ends a connection with an `error` message and this close code."""

    def __init__(self, message: str, close_code: int) -> None:
        super().__init__(message)
        self.close_code = close_code


def quote(value: object) -> str:
    text = repr(value)
    return text if len(text) <= _MOST_QUOTED_CHARACTERS else f"{text[:_MOST_QUOTED_CHARACTERS]}…"


def describe(error: ValidationError) -> str:
    return "; ".join(_describe_fault(fault) for fault in error.errors()[:_MOST_FAULTS])


def _describe_fault(fault: ErrorDetails) -> str:
    name = fault["loc"][-1] if fault["loc"] else "the message"
    match fault["type"]:
        case "value_error":
            return str(fault["ctx"]["error"])
        case "missing":
            return f"{name} is missing"
        case "extra_forbidden":
            return f"{quote(name)} is not known"
        case "json_invalid" | "union_tag_invalid" | "union_tag_not_found" | "dict_type":
            return f"{quote(fault['input'])} is not a control message"
    return f"{name} is {quote(fault['input'])}, but {fault['msg'].removeprefix('Input ')}"

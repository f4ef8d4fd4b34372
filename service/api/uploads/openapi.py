"""What the upload routes share in their declarations."""

from collections.abc import Iterable
from typing import Annotated, Any

from fastapi import Query, Security
from fastapi.responses import StreamingResponse
from fastapi.security import HTTPBearer
from pydantic import BaseModel

from voxmend.service.api.reference.answers import Problem
from voxmend.service.stream.checks import SAMPLE_RATES
from voxmend.service.wire.sample_stream import SampleEncoding

_FILE = {"type": "string", "format": "binary"}
# This only describes it. The key is checked with the other reasons to refuse an upload.
_KEY = HTTPBearer(scheme_name="key", auto_error=False, description="One of the server's --api-keys, if it has any.")
_REFUSALS = {
    400: "The file cannot be used; `detail` says why.",
    401: "The API key is missing or wrong.",
    403: "The request came from another site's page.",
    408: "The upload stalled.",
    413: "The file is too large, or too long.",
    503: "The server is full, or shutting down.",
    507: "The server's disk is full.",
}
_FORMATS = {
    "text/csv; charset=utf-8": (
        "With `format=csv`: a heading, and a row for each frame. The columns are the fields of the JSON, with a list "
        "spread over four, as in `f1` to `f4` and `bandwidth1` to `bandwidth4`. `voiced` is 0 or 1, and null is empty."
    ),
    "text/plain; charset=utf-8": "With `format=praat`: Praat's Formant file, in its short text form.",
    "image/png": "With `format=png`: a spectrogram with the formants on it.",
    "audio/wav": "For a recording: the same audio, with its dropouts filled.",
    "application/zip": (
        "For a capture: a WAV file for each stream and each call, and `report.json`. That has `version`, `streams` "
        "and, if there are any, `calls` and `warnings`. A stream has its file's `name`, its `source`, `destination`, "
        "`codec` and `seconds`, and the figures of a `stats` message; `skipped` says why it has no audio. "
        "A call has its `name`, its `start_s`, and the names of the streams in its `left` and `right` channels."
    ),
}
Rate = Annotated[
    int | None,
    Query(ge=SAMPLE_RATES[0], le=SAMPLE_RATES[1], description="The rate in hertz, for mono samples with no header."),
]
RawEncoding = Annotated[SampleEncoding, Query(description="With `rate`: that of those samples, little-endian.")]
Channel = Annotated[int | None, Query(ge=1, description="The only channel to read. Left out, all are read.")]


def upload_route(
    fields: dict[str, str],
    answers: Iterable[str],
    headers: dict[str, str],
    example: str,
    json_shape: type[BaseModel] | None = None,
) -> dict[str, Any]:
    """A route's arguments. `fields` are a form's and `headers` the answer's, with their meanings."""
    properties = {name: {**_FILE, "description": meaning} for name, meaning in fields.items()}
    form = {"type": "object", "properties": properties, "required": ["file"]}
    content = {"application/octet-stream": {"schema": _FILE}, "multipart/form-data": {"schema": form}}
    headers = {**headers, "Voxmend-Warnings": "A JSON list of warnings, if there are any."}
    success: dict[str, Any] = {
        **({"model": json_shape} if json_shape else {}),
        "description": "The result.",
        "content": {one: {"schema": {"description": _FORMATS[one]}} if one in _FORMATS else {} for one in answers},
        "headers": {name: {"description": words, "schema": {"type": "string"}} for name, words in headers.items()},
    }
    refusals = {status: {"description": words, "model": Problem} for status, words in _REFUSALS.items()}
    return {
        "response_class": StreamingResponse,
        "dependencies": [Security(_KEY)],
        "openapi_extra": {"requestBody": {"required": True, "content": content}, "x-example": example},
        "responses": {200: success} | refusals,
    }

"""What the upload routes share in their declarations."""

from typing import Annotated, Any

from fastapi import Query
from fastapi.responses import StreamingResponse

from voxmend.service.stream.checks import SAMPLE_RATES
from voxmend.service.wire.sample_stream import SampleEncoding

_FILE = {"schema": {"type": "string", "format": "binary"}}
_FORM = {"schema": {"type": "object", "properties": {"file": _FILE["schema"], "trace": _FILE["schema"]}}}
UPLOAD_ROUTE: dict[str, Any] = {
    "response_class": StreamingResponse,
    "openapi_extra": {
        "requestBody": {"required": True, "content": {"application/octet-stream": _FILE, "multipart/form-data": _FORM}}
    },
    "responses": {
        400: {"description": "The file cannot be used; `detail` says why."},
        401: {"description": "The API key is missing or wrong."},
        403: {"description": "The request came from another site's page."},
        413: {"description": "The file is too large, or too long."},
        503: {"description": "The server is full, or shutting down."},
    },
}
Rate = Annotated[int | None, Query(ge=SAMPLE_RATES[0], le=SAMPLE_RATES[1], description="of bare samples")]
RawEncoding = Annotated[SampleEncoding, Query(description="of bare samples")]
Channel = Annotated[int | None, Query(ge=1, description="the only channel to read")]

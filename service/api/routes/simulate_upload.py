"""POST /v1/simulate: a recording as a reply from a late source, played by a plain buffer and by a Pacer."""

import base64
from functools import partial
from typing import TYPE_CHECKING, Annotated, BinaryIO, Literal

import orjson
from fastapi import APIRouter, Query, Request
from fastapi.responses import StreamingResponse

from voxmend.service.api.reference import answers, examples
from voxmend.service.api.uploads.openapi import Channel, Rate, RawEncoding, upload_route
from voxmend.service.api.uploads.request import Headers, handle_upload, warning_header
from voxmend.service.api.uploads.upload import Upload
from voxmend.service.api.worker import Worker
from voxmend.service.files.audio_sources import RawFormat
from voxmend.service.stream.checks import DELAYS_MS
from voxmend.service.stream.simulation.late_reply import DEFAULT_BUFFER_MS, gather_reply, play_both_ways, report_on
from voxmend.service.stream.simulation.late_source import SOURCES
from voxmend.service.warm_up import CONCEALMENT
from voxmend.service.wire import pcm

if TYPE_CHECKING:
    Source = str
else:
    Source = Literal[(*SOURCES,)]

_DESCRIPTION = upload_route(
    {"file": "An audio file, from 8 to 48 kHz."},
    ["application/json"],
    {},
    examples.upload("simulate?late_source=too-slow", "played.json"),
    answers.LateReply,
)


def router(worker: Worker) -> APIRouter:
    routes = APIRouter(prefix="/v1")

    @routes.post("/simulate", **_DESCRIPTION)
    async def simulate(
        request: Request,
        late_source: Annotated[Source, Query(description="How the reply arrives.")],
        buffer_ms: Annotated[
            float, Query(ge=DELAYS_MS[0], le=DELAYS_MS[1], description="The plain buffer's length.")
        ] = DEFAULT_BUFFER_MS,
        seed: Annotated[int, Query(ge=0, lt=1 << 32, description="The same seed gives the same arrivals.")] = 0,
        rate: Rate = None,
        encoding: RawEncoding = "linear16",
        channel: Channel = None,
    ) -> StreamingResponse:
        """A recording as a late synthesiser's reply, played by a `plain` buffer and `paced` by voxmend."""
        work = partial(_play, late_source, buffer_ms, seed, channel)
        return await handle_upload(request, worker, CONCEALMENT, RawFormat(rate, encoding) if rate else None, work)

    return routes


def _play(source: str, buffer_ms: float, seed: int, channel: int | None, upload: Upload, result: BinaryIO) -> Headers:
    with upload.open_audio(channel) as reader, upload.sharing():
        rate, reply = reader.sample_rate, gather_reply(reader, reader.sample_rate)
        upload.count(len(reply), rate, reader.channels)
        answer: dict[str, object] = {"sample_rate": rate}
        for name, playback in play_both_ways(reply, rate, source, buffer_ms, seed).items():
            answer[name] = report_on(playback, rate) | {"audio": base64.b64encode(pcm.encode(playback.audio)).decode()}
    result.write(orjson.dumps(answer))
    return {"Content-Type": "application/json", **warning_header(reader.warnings)}

"""POST /v1/formants: the formants of a file."""

from functools import partial
from tempfile import TemporaryFile
from typing import Annotated, Any, BinaryIO, Literal

from fastapi import APIRouter, Query, Request
from fastapi.responses import StreamingResponse

from voxmend.service.api.reference import answers, examples
from voxmend.service.api.uploads.openapi import Channel, Rate, RawEncoding, upload_route
from voxmend.service.api.uploads.request import Headers, handle_upload, warning_header
from voxmend.service.api.uploads.upload import Upload
from voxmend.service.api.worker import Worker
from voxmend.service.files.audio_sources import RawFormat
from voxmend.service.jobs.formant_analysis import FormantAnalysis, check_format
from voxmend.service.stream.formants.models import PITCH_CEILING_HZ, PITCH_FLOOR_HZ
from voxmend.service.warm_up import FORMANTS

Format = Literal["json", "csv", "praat", "png"]
Pitch = Annotated[float, Query(ge=PITCH_FLOOR_HZ, le=PITCH_CEILING_HZ, description="A bound of the pitch, in hertz.")]

_MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv; charset=utf-8",
    "praat": "text/plain; charset=utf-8",
    "png": "image/png",
}
_VOICE_QUALITY = "Add `cpp_db`, `hnr_db`, `h1_h2_db` and `tract_cm` to each frame, in `json` or `csv`."
_DESCRIPTION = upload_route(
    {"file": "An audio file."},
    _MEDIA_TYPES.values(),
    {},
    examples.upload("formants?voice_quality=true", "talk.json"),
    answers.FormantFile,
)


def router(worker: Worker) -> APIRouter:
    routes = APIRouter(prefix="/v1")

    @routes.post("/formants", **_DESCRIPTION)
    async def formants(
        request: Request,
        file_format: Annotated[Format, Query(alias="format", description="`praat` is a Formant file.")] = "json",
        rate: Rate = None,
        encoding: RawEncoding = "linear16",
        channel: Channel = None,
        pitch_floor: Pitch = PITCH_FLOOR_HZ,
        pitch_ceiling: Pitch = PITCH_CEILING_HZ,
        smooth: Annotated[bool, Query(description="`false` gives what the live tracker would.")] = True,
        voice_quality: Annotated[bool, Query(description=_VOICE_QUALITY)] = False,
    ) -> StreamingResponse:
        """The formants of an audio file, sent as the body or in a form."""
        options = {"pitch_range_hz": (pitch_floor, pitch_ceiling), "smooth": smooth, "voice_quality": voice_quality}
        work = partial(_analyse, file_format, channel, options)
        return await handle_upload(request, worker, FORMANTS, RawFormat(rate, encoding) if rate else None, work)

    return routes


def _analyse(
    file_format: Format, channel: int | None, options: dict[str, Any], upload: Upload, result: BinaryIO
) -> Headers:
    check_format(file_format, options["voice_quality"])
    with upload.open_audio(channel) as reader, TemporaryFile() as store:
        analysis = FormantAnalysis(
            reader,
            reader.sample_rate,
            store,
            lambda count: upload.count(count, reader.sample_rate, reader.channels),
            **options,
        )
        with upload.sharing():
            if file_format == "png":
                analysis.plot("Formants", result)
            else:
                analysis.write(file_format, result)
    return {"Content-Type": _MEDIA_TYPES[file_format], **warning_header(reader.warnings)}

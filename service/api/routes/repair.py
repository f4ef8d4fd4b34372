"""POST /v1/repair: a recording or a packet capture, repaired."""

import json
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile
from typing import Annotated, BinaryIO, Literal

from fastapi import APIRouter, Query, Request
from fastapi.responses import StreamingResponse

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.service.api.reference import examples
from voxmend.service.api.uploads.openapi import Channel, Rate, upload_route
from voxmend.service.api.uploads.request import Headers, handle_upload, warning_header
from voxmend.service.api.uploads.upload import Upload
from voxmend.service.api.worker import Worker
from voxmend.service.api.ws.settings import RtpOrSampleEncoding
from voxmend.service.files import trace
from voxmend.service.files.audio_file import AudioReader, Write, write_audio
from voxmend.service.files.audio_sources import RAW_FORMATS, RawFormat
from voxmend.service.jobs.captures.reading.records import is_capture
from voxmend.service.jobs.captures.repair import repair_capture
from voxmend.service.jobs.recordings.dropouts import DropoutRepair
from voxmend.service.stream.settings import ReceiverSettings
from voxmend.service.warm_up import CODECS

# A call's audio has been counted in its streams. But its holds have not, so it counts a little.
_CALL_DISCOUNT = 20
# Proxies limit the size of a header. The report has every warning.
_MOST_WARNINGS_IN_HEADER = 8
_ENCODING = (
    "That of little-endian samples with no header, by default linear16; or that of a captured stream that no SDP names."
)
_TRACE_COLUMN = "With a trace: its column of flags, by name or by number from 1."
_TRACE_MARKS = "With a trace: what a 1 in it means. Left out, its heading tells."
_DESCRIPTION = upload_route(
    {"file": "An audio file, or a packet capture.", "trace": "What was lost: a line each 20 ms, 1 for lost."},
    ("audio/wav", "application/zip"),
    {"Voxmend-Dropouts": "For a recording: the dropouts that were filled.", "Voxmend-Filled-Ms": "Their length."},
    examples.upload("repair", "mended.wav"),
)


def router(worker: Worker) -> APIRouter:
    routes = APIRouter(prefix="/v1")

    @routes.post("/repair", **_DESCRIPTION)
    async def repair(
        request: Request,
        rate: Rate = None,
        encoding: Annotated[RtpOrSampleEncoding | None, Query(description=_ENCODING)] = None,
        channel: Channel = None,
        trace_column: Annotated[str | None, Query(description=_TRACE_COLUMN)] = None,
        trace_marks: Annotated[Literal["lost", "received"] | None, Query(description=_TRACE_MARKS)] = None,
    ) -> StreamingResponse:
        """A recording as WAV, with its dropouts filled. A packet capture gives a ZIP of its calls, with a report."""

        def work(upload: Upload, result: BinaryIO) -> Headers:
            if is_capture(upload.file):
                return _repair_capture(upload, result, ReceiverSettings(encoding=encoding, pcm_rate=rate))
            return _repair_recording(upload, result, channel, _read_trace(upload, trace_column, trace_marks))

        raw = RawFormat(rate, encoding or "linear16") if rate and encoding in (None, *RAW_FORMATS) else None
        # A capture may hold any codec.
        return await handle_upload(request, worker, CODECS, raw, work)

    return routes


def _read_trace(upload: Upload, column: str | None, marks: str | None) -> trace.Trace | None:
    try:
        return trace.parse_timed(upload.trace.read(trace.MAX_BYTES + 1), column, marks) if upload.trace else None
    except ValueError as error:
        raise ValueError(f"the trace cannot be read: {error}") from None


def _repair_recording(upload: Upload, result: BinaryIO, channel: int | None, losses: trace.Trace | None) -> Headers:
    with upload.open_audio(channel) as reader, write_audio(result, "WAV", reader.sample_rate, reader) as write:
        repairer = DropoutRepair(reader.sample_rate, reader.subtype, losses, reader.gaps)
        for block in repairer.run(_counted(reader, upload)):
            write(block)
    figures = {"Voxmend-Dropouts": str(repairer.dropouts), "Voxmend-Filled-Ms": f"{repairer.filled_ms:.0f}"}
    return {"Content-Type": "audio/wav", **figures, **warning_header(reader.warnings)}


def _counted(reader: AudioReader, upload: Upload) -> Iterator[Doubles]:
    for block in reader.blocks():
        upload.count(len(block), reader.sample_rate, reader.channels)
        yield block


def _repair_capture(upload: Upload, result: BinaryIO, settings: ReceiverSettings) -> Headers:
    with zipfile.ZipFile(result, "w") as archive:

        @contextmanager
        def open_writer(name: str, sample_rate: int, channels: int) -> Iterator[Write]:
            def write_counted(samples: Samples | Doubles) -> None:
                upload.count(len(samples) // (1 if channels == 1 else _CALL_DISCOUNT), sample_rate)
                write(samples)

            with TemporaryFile() as scratch:
                with write_audio(scratch, "WAV", sample_rate, None, channels) as write:
                    yield write_counted
                scratch.seek(0)
                with archive.open(f"{name}.wav", "w", force_zip64=True) as member:
                    shutil.copyfileobj(scratch, member)

        report = repair_capture(upload.file, open_writer, settings, lambda _: upload.share())
        if not report.streams:
            raise ValueError("; ".join(["the capture holds no audio: it has no RTP stream", *report.warnings]))
        archive.writestr("report.json", json.dumps(report.as_json(), indent=1))
    return {"Content-Type": "application/zip", **warning_header(report.warnings[:_MOST_WARNINGS_IN_HEADER])}

"""POST /v1/repair: a recording or a packet capture, repaired."""

import json
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from tempfile import TemporaryFile
from typing import BinaryIO

from fastapi import APIRouter, Request
from fastapi.responses import StreamingResponse

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.service.api.uploads.openapi import UPLOAD_ROUTE, Rate, RawEncoding
from voxmend.service.api.uploads.request import Headers, handle_upload
from voxmend.service.api.uploads.upload import Upload
from voxmend.service.api.worker import Worker
from voxmend.service.stream.recordings.capture_repair import REPORT_VERSION, repair_capture
from voxmend.service.stream.recordings.dropouts import DropoutRepair
from voxmend.service.stream.warm_up import CODECS
from voxmend.service.wire.files import capture, trace
from voxmend.service.wire.files.audio_file import AudioReader, Write, write_audio
from voxmend.service.wire.files.audio_sources import RawFormat


def router(worker: Worker) -> APIRouter:
    routes = APIRouter(prefix="/v1")

    @routes.post("/repair", **UPLOAD_ROUTE)
    async def repair(request: Request, rate: Rate = None, encoding: RawEncoding = "linear16") -> StreamingResponse:
        """A recording as WAV, with its dropouts filled. A packet capture gives a ZIP of its calls, with a report."""
        # A capture may hold any codec.
        return await handle_upload(request, worker, CODECS, RawFormat(rate, encoding) if rate else None, _repair)

    return routes


def _repair(upload: Upload, result: BinaryIO) -> Headers:
    if capture.is_capture(upload.file):
        return _repair_capture(upload, result)
    upload.file.flush()
    try:
        flags = trace.parse(upload.trace.read(trace.MAX_BYTES + 1)) if upload.trace else None
    except ValueError as error:
        raise ValueError(f"the trace cannot be read: {error}") from None
    with upload.open_audio() as reader, write_audio(result, "WAV", reader.sample_rate, reader) as write:
        repairer = DropoutRepair(reader.sample_rate, reader.subtype, flags)
        for block in repairer.run(_counted(reader, upload)):
            write(block)
    figures = {"Voxmend-Dropouts": str(repairer.dropouts), "Voxmend-Filled-Ms": f"{repairer.filled_ms:.0f}"}
    return {"Content-Type": "audio/wav", **figures}


def _counted(reader: AudioReader, upload: Upload) -> Iterator[Doubles]:
    for block in reader.blocks():
        upload.count(len(block), reader.sample_rate, reader.channels)
        yield block


def _repair_capture(upload: Upload, result: BinaryIO) -> Headers:
    with zipfile.ZipFile(result, "w") as archive:

        @contextmanager
        def open_writer(name: str, sample_rate: int) -> Iterator[Write]:
            def write_counted(samples: Samples | Doubles) -> None:
                upload.count(len(samples), sample_rate)
                write(samples)

            with TemporaryFile() as scratch:
                with write_audio(scratch, "WAV", sample_rate, None) as write:
                    yield write_counted
                scratch.seek(0)
                with archive.open(f"{name}.wav", "w", force_zip64=True) as member:
                    shutil.copyfileobj(scratch, member)

        reports = repair_capture(upload.file, open_writer, upload.raw, lambda _: upload.share())
        if not reports:
            raise ValueError("the capture holds no audio: it has no RTP stream")
        listing = {"version": REPORT_VERSION, "streams": [asdict(report) for report in reports]}
        archive.writestr("report.json", json.dumps(listing, indent=1))
    return {"Content-Type": "application/zip"}

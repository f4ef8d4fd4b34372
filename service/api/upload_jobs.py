"""The work of POST /v1/formants and POST /v1/repair."""

import json
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from tempfile import TemporaryFile
from typing import BinaryIO, Literal

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.service.api.upload import Headers
from voxmend.service.api.upload_work import Upload
from voxmend.service.stream.capture_repair import REPORT_VERSION, repair_capture
from voxmend.service.stream.dropouts import DropoutRepair
from voxmend.service.stream.formant_analysis import FormantAnalysis
from voxmend.service.wire import capture, trace
from voxmend.service.wire.audio_file import AudioReader, Write, write_audio

Format = Literal["json", "csv", "praat", "png"]

_MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv; charset=utf-8",
    "praat": "text/plain; charset=utf-8",
    "png": "image/png",
}


def analyse_formants(file_format: Format, upload: Upload, result: BinaryIO) -> Headers:
    with upload.open_audio() as reader, TemporaryFile() as store:
        analysis = FormantAnalysis(
            reader, reader.sample_rate, store, lambda count: upload.count(count, reader.sample_rate, reader.channels)
        )
        if file_format == "png":
            analysis.plot("Formants", result)
        else:
            analysis.write(file_format, result)
    return {"Content-Type": _MEDIA_TYPES[file_format]}


def repair(upload: Upload, result: BinaryIO) -> Headers:
    if capture.is_capture(upload.file):
        return _repair_capture(upload, result)
    upload.file.flush()
    try:
        flags = trace.parse(upload.trace.read(trace.MAX_BYTES + 1)) if upload.trace else None
    except ValueError as error:
        raise ValueError(f"the trace cannot be read: {error}") from None
    with upload.open_audio() as reader, write_audio(result, "WAV", reader.sample_rate, reader) as write:
        mender = DropoutRepair(reader.sample_rate, reader.subtype, flags)
        for block in mender.run(_counted(reader, upload)):
            write(block)
    figures = {"Voxmend-Dropouts": str(mender.dropouts), "Voxmend-Filled-Ms": f"{mender.filled_ms:.0f}"}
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

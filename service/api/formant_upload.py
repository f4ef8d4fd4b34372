"""POST /v1/formants: the formants of an uploaded recording."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from tempfile import TemporaryFile
from typing import BinaryIO, Literal

from fastapi import HTTPException, Request
from fastapi.responses import StreamingResponse
from starlette.datastructures import UploadFile
from starlette.types import Message

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.stream.formant_analysis import FormantAnalysis
from voxmend.service.wire.audio_file import AudioReader

MAX_UPLOAD_BYTES = 256 << 20
MAX_UPLOAD_S = 3600

Format = Literal["json", "csv", "praat", "png"]

_MEDIA_TYPES = {"json": "application/json", "csv": "text/csv", "praat": "text/plain", "png": "image/png"}
_BLOCK_BYTES = 1 << 16
_TOO_BIG = f"an upload may hold at most {MAX_UPLOAD_BYTES >> 20} MiB; send FLAC, or use the websocket"
_TOO_LONG = f"an upload may last at most {MAX_UPLOAD_S} s; cut it up, or use the websocket"


async def analyse_upload(request: Request, file_format: Format, turn: asyncio.Semaphore) -> StreamingResponse:
    """The body is the file itself, or a form with one file. Analyses take turns, to leave CPU for streams."""
    if int(request.headers.get("content-length", 0)) > MAX_UPLOAD_BYTES:
        raise HTTPException(413, _TOO_BIG)
    result = TemporaryFile()  # noqa: SIM115 - the response closes it
    try:
        async with _uploaded_file(_with_limit(request)) as audio, turn:
            await asyncio.to_thread(_analyse, audio, file_format, result)
    except BaseException:
        result.close()
        raise
    return StreamingResponse(_read_and_close(result), media_type=_MEDIA_TYPES[file_format])


def _with_limit(request: Request) -> Request:
    """A chunked body declares no length."""
    received = 0

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        if received > MAX_UPLOAD_BYTES:
            raise HTTPException(413, _TOO_BIG)
        return message

    return Request(request.scope, receive)


@asynccontextmanager
async def _uploaded_file(request: Request) -> AsyncIterator[BinaryIO]:
    if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        async with request.form(max_files=1, max_fields=8) as form:
            files = [value for value in form.values() if isinstance(value, UploadFile)]
            if not files:
                raise HTTPException(400, "the form holds no file; attach one, or send the file itself as the body")
            yield files[0].file
    else:
        with TemporaryFile() as body:
            async for chunk in request.stream():
                body.write(chunk)
            body.seek(0)
            yield body


def _analyse(audio: BinaryIO, file_format: Format, result: BinaryIO) -> None:
    try:
        with AudioReader(audio, "the upload", checks.SAMPLE_RATES) as reader, TemporaryFile() as store:
            analysis = FormantAnalysis(_within_limit(reader), reader.sample_rate, store, lambda _: None)
            if file_format == "png":
                analysis.plot("Formants", result)
            else:
                analysis.write(file_format, result)
    except ValueError as error:
        raise HTTPException(400, str(error)) from None


def _within_limit(reader: AudioReader) -> Iterator[Samples]:
    """A file's header may state its length, or may not."""
    most, length = MAX_UPLOAD_S * reader.sample_rate, 0
    for block in reader:
        length += len(block)
        if max(length, reader.length or 0) > most:
            raise HTTPException(413, _TOO_LONG)
        yield block


def _read_and_close(file: BinaryIO) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while block := file.read(_BLOCK_BYTES):
            yield block

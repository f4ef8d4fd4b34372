"""The relay's log. A full disk, or a pipe that is closed or not read, costs lines and never a call."""

import os
import queue
import threading
from collections.abc import Hashable
from contextlib import suppress

_MOST_WAITING_LINES = 4096
_MOST_TOPICS = 256
_LAST_LINES_S = 2
_STANDARD_OUTPUT, _STANDARD_ERROR = 1, 2


class _Writer:
    """It writes from a thread, which is all that a blocked pipe then holds up."""

    def __init__(self, descriptor: int) -> None:
        self.lost = 0
        self._descriptor = descriptor
        self._lines: queue.Queue[str | None] = queue.Queue(_MOST_WAITING_LINES)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def write(self, line: str) -> None:
        try:
            self._lines.put_nowait(line)
        except queue.Full:
            self.lost += 1

    def close(self) -> None:
        with suppress(queue.Full):
            self._lines.put(None, timeout=_LAST_LINES_S)
            self._thread.join(_LAST_LINES_S)

    def _run(self) -> None:
        while (line := self._lines.get()) is not None:
            data = f"{line}\n".encode(errors="backslashreplace")
            try:
                while data:
                    data = data[os.write(self._descriptor, data) :]
            except OSError:
                self.lost += 1


class Log:
    def __init__(self) -> None:
        self._summaries = _Writer(_STANDARD_OUTPUT)
        self._notices = _Writer(_STANDARD_ERROR)
        self._said: set[Hashable] = set()

    @property
    def lines_lost(self) -> int:
        return self._summaries.lost + self._notices.lost

    def summary(self, line: str) -> None:
        self._summaries.write(line)

    def notice(self, line: str) -> None:
        self._notices.write(line)

    def notice_once(self, words: str) -> None:
        if words not in self._said and len(self._said) < _MOST_TOPICS:
            self._said.add(words)
            self.notice(f"voxmend: {words}")

    def close(self) -> None:
        self._summaries.close()
        self._notices.close()

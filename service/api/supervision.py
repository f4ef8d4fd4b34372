"""Several workers and their parent: each notices when the other dies."""

import logging
import multiprocessing
import signal
import threading

from uvicorn.supervisors import Multiprocess

from voxmend.service.api.logs import log


class Supervisor(Multiprocess):
    def keep_subprocess_alive(self) -> None:
        before = list(self.processes)
        super().keep_subprocess_alive()
        for old, new in zip(before, self.processes, strict=True):
            if new is not old:
                fields = {"worker": old.pid, "exit_code": old.exitcode, "replacement": new.pid}
                log("A worker died, and is replaced.", logging.ERROR, exc_info=False, **fields)


def stop_with_parent() -> None:
    """Make a worker stop as on Ctrl-C when its parent dies. A drain would keep the port from the next server."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            log("The parent process has died, so this worker stops.", logging.ERROR)
            signal.raise_signal(signal.SIGINT)

    threading.Thread(target=wait, daemon=True).start()

"""Loading the kernels and the codecs once, in a thread, so that the host's event loop never waits for them."""

import asyncio
import logging
import threading
import time
from functools import cache

from voxmend.service.stream.codecs.table import CODECS
from voxmend.service.warm_up import CONCEALMENT, warm_up_in_stages

LOG = logging.getLogger("voxmend")

# Loading from the cache takes less than this. Compiling takes a minute, and no call should wait for that.
_PATIENCE_S, _POLL_S = 3, 0.02


class Loading:
    def __init__(self) -> None:
        self.is_done = False
        self._thread = threading.Thread(target=self._load, name="voxmend-loading", daemon=True)
        self._patience_ends = time.monotonic() + _PATIENCE_S
        self._thread.start()

    async def wait_briefly(self, warning: str = "voxmend is still compiling, so this call starts unrepaired.") -> None:
        """Give a process's first call the chance to be repaired from its start."""
        while self._thread.is_alive() and time.monotonic() < self._patience_ends:
            await asyncio.sleep(_POLL_S)
        if self._thread.is_alive():
            LOG.warning("%s Run 'voxmend warm-up' beforehand.", warning)

    async def wait(self) -> None:
        await self.wait_briefly("voxmend is compiling, which takes a minute.")
        while self._thread.is_alive():
            await asyncio.sleep(_POLL_S)

    def _load(self) -> None:
        try:
            CODECS["opus"].require()
            for _ in warm_up_in_stages([CONCEALMENT]):
                self.is_done = True
        except Exception:
            LOG.exception("voxmend could not load, so calls go on unrepaired.")


@cache
def start_loading() -> Loading:
    return Loading()

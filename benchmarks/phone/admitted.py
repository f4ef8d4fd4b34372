"""Opening a call on a machine that other work keeps busy."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from voxmend import RtpCall, open_rtp
from voxmend.service.media.phone.load import CoreIsFull

_RETRY_S = 0.5


@asynccontextmanager
async def admitted_call() -> AsyncIterator[RtpCall]:
    """`open_rtp` on loopback with no settings. It tries again for as long as the call is refused for want of room."""
    async with AsyncExitStack() as stack:
        while True:
            try:
                call = await stack.enter_async_context(open_rtp(0))
                break
            except CoreIsFull:
                await asyncio.sleep(_RETRY_S)
        yield call

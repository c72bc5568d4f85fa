"""Work that may block, away from the event loop."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

_Result = TypeVar("_Result")


def in_thread(work: Callable[[], _Result]) -> asyncio.Future[_Result]:
    """Raises `RuntimeError` if there is no thread to be had. Await it with `asyncio.wait`, never cancel it.

    It is not the loop's executor, whose shutdown would wait for a disk or a name server that hangs.
    """
    future: asyncio.Future[_Result] = asyncio.get_running_loop().create_future()

    def run() -> None:
        try:
            finish = partial(future.set_result, work())
        except Exception as error:
            finish = partial(future.set_exception, error)
        with suppress(RuntimeError):  # The loop has closed meanwhile.
            future.get_loop().call_soon_threadsafe(finish)

    threading.Thread(target=run, daemon=True).start()
    return future

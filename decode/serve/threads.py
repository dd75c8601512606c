"""Work that would hold up the event loop, and so every client."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")

# Made only as needed. There may be so many that no work queues behind any that is blocked.
_THREADS = ThreadPoolExecutor(128, "jaxnmt-serve")
FEW_CHARACTERS = 1000  # work on so few costs less than waking a thread for it


async def in_thread(work: Callable[..., Result], *arguments: object) -> Result:
    return await asyncio.get_running_loop().run_in_executor(_THREADS, work, *arguments)


async def in_thread_if_long(length: int, work: Callable[..., Result], *arguments: object) -> Result:
    """For work on a text of this length."""
    return work(*arguments) if length <= FEW_CHARACTERS else await in_thread(work, *arguments)

"""What an `async def` objective gives is awaited here, on one event loop, so that its clients can stay open."""

import asyncio
import atexit
import os
import threading
from collections.abc import AsyncGenerator, Awaitable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from functools import cache
from typing import Any


def awaited(awaitable: Awaitable[Any]) -> Any:
    """Return an awaitable's result. If the wait is interrupted, it is cancelled, and runs its `finally` blocks."""
    loop = _loop(os.getpid(), threading.get_ident(), is_nested := _is_in_a_loop())
    task = asyncio.ensure_future(awaitable, loop=loop)
    if not is_nested:
        try:
            return loop.run_until_complete(task)
        finally:
            if task.cancel():
                loop.run_until_complete(asyncio.wait([task]))
    with ThreadPoolExecutor(1) as thread:  # a notebook's own loop is running on this one
        try:
            return thread.submit(loop.run_until_complete, task).result()
        finally:
            loop.call_soon_threadsafe(task.cancel)


def iterated(steps: AsyncGenerator[Any, None]) -> Generator[Any, None, None]:
    """Yield what an asynchronous generator does. It runs in one task, as its timeouts and context variables need."""
    queue: asyncio.Queue[Any] = asyncio.Queue()

    async def pass_on() -> None:
        async with aclosing(steps):
            async for step in steps:
                queue.put_nowait(step)
                await queue.join()

    task = _loop(os.getpid(), threading.get_ident(), _is_in_a_loop()).create_task(pass_on())
    task.add_done_callback(queue.put_nowait)
    try:
        while (step := awaited(queue.get())) is not task:
            yield step
            queue.task_done()
        task.result()
    finally:
        if task.cancel():
            awaited(asyncio.wait([task]))


def _is_in_a_loop() -> bool:
    try:
        return bool(asyncio.get_running_loop())
    except RuntimeError:
        return False


@cache
def _loop(pid: int, thread: int, is_nested: bool) -> asyncio.AbstractEventLoop:
    atexit.register((loop := asyncio.new_event_loop()).close)
    return loop

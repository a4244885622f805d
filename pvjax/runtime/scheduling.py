"""Where chunks of work run: here, on a thread that reads ahead, or on Dask."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from pvjax.errors import InputError


def run_each(
    function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]], client: Any
) -> Iterator[Any]:
    """`function(*job)` for each job, in order; on a Dask `client`, a few jobs a worker at a time.

    A job's data travels with its task, so Dask can run it again if its worker is lost.
    """
    if client is None:
        yield from (function(*job) for job in jobs)
        return
    if not hasattr(client, "submit"):
        raise InputError("client must be a distributed.Client. Make one with Client(address).")
    waiting: deque[Any] = deque()
    try:
        for job in jobs:
            waiting.append(client.submit(function, *job, pure=False))
            while waiting and (
                waiting[0].done() or len(waiting) > 2 * max(1, sum(client.nthreads().values()))
            ):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except Exception as error:
        lost = isinstance(error, CancelledError) or type(error).__module__.startswith("distributed")
        if lost or client.status != "running":
            raise ConnectionError(
                f"The Dask cluster was lost ({type(error).__name__}). Start it again."
            ) from None
        raise
    finally:
        for future in waiting if client.status == "running" else ():
            future.cancel()


def read_ahead(items: Iterator[Any]) -> Iterator[Any]:
    """The same items, with the next one made on another thread while this one is used."""
    ready: queue.Queue[tuple[Any, BaseException | None]] = queue.Queue(1)
    stopped, end = threading.Event(), object()

    def produce() -> None:
        while not stopped.is_set():
            try:
                item = next(items, end)
            except BaseException as error:
                ready.put((end, error))
                return
            ready.put((item, None))
            if item is end:
                return

    threading.Thread(target=produce, daemon=True).start()
    try:
        while True:
            item, error = ready.get()
            if error:
                raise error
            if item is end:
                return
            yield item
    finally:
        stopped.set()
        if ready.full():
            ready.get()

"""Cutting a stream into windows, so that a file is batched well and a pipe is answered at once."""

import collections
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# With nothing else to do, we start on a part of a window once the input pauses for this long.
_PAUSE_SECONDS = 0.002
_MOST_PAUSES = 50


def in_windows(
    items: Iterable[Item],
    start: Callable[[list[Item]], Callable[[], Iterable[Result]]],
    *,
    size: int,
    ahead: int,
) -> Iterator[Result]:
    """Yields the results of successive windows, with up to `ahead` windows under way.

    `start` sets a window going, and returns a function that waits for its results.
    """
    reader = _Reader(items, size)
    under_way: collections.deque[Callable[[], Iterable[Result]]] = collections.deque()
    try:
        while True:
            while len(under_way) < ahead and (window := reader.take(wait=not under_way)):
                under_way.append(start(window))
            if not under_way:
                break
            yield from under_way.popleft()()
    finally:
        reader.close()
    if reader.failure:  # only now, so that every line before it has its answer
        raise reader.failure


class _Reader(Generic[Item]):
    """Reads ahead on a thread, as there is no asking an iterator whether it would block."""

    def __init__(self, items: Iterable[Item], size: int) -> None:
        self.failure: BaseException | None = None
        self._size = size
        self._capacity = max(size, 64)  # tiny windows should not each wait for the thread
        self._items: collections.deque[Item] = collections.deque()
        self._ended = False
        self._changed = threading.Condition()
        threading.Thread(target=self._read, args=(items,), daemon=True).start()

    def take(self, *, wait: bool) -> list[Item]:
        """A whole window if there is one. With `wait`, whatever comes: nothing only at the end."""
        with self._changed:
            if wait:
                self._changed.wait_for(lambda: self._items or self._ended)
                for _ in range(_MOST_PAUSES):
                    count = len(self._items)
                    if self._changed.wait_for(self._whole, _PAUSE_SECONDS):
                        break
                    if len(self._items) == count:
                        break
            elif not self._whole():
                return []
            window = [self._items.popleft() for _ in range(min(self._size, len(self._items)))]
            self._changed.notify_all()
            return window

    def close(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _whole(self) -> bool:
        return self._ended or len(self._items) >= self._size

    def _read(self, items: Iterable[Item]) -> None:
        try:
            for item in items:
                with self._changed:
                    self._items.append(item)
                    if len(self._items) in (1, self._size):
                        self._changed.notify_all()
                    while len(self._items) >= self._capacity and not self._ended:
                        self._changed.wait()
                    if self._ended:
                        return
        except BaseException as error:
            self.failure = error
        finally:
            self.close()

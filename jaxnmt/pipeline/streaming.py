"""Cutting a stream into windows, so that a file is batched well and a pipe is answered at once."""

import collections
import itertools
import threading
from collections.abc import Callable, Generator, Iterable
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Started = TypeVar("Started")

# With nothing else to do, we start on a part of a window once the input pauses for this long.
_PAUSE_SECONDS = 0.002
_MOST_PAUSES = 50


def in_windows(
    items: Iterable[Item],
    start: Callable[[list[Item]], Callable[[], Result]],
    *,
    size: int,
    ahead: int,
) -> Generator[Result, None, None]:
    """Yields the result of each window in turn, with up to `ahead` windows under way.

    `start` sets a window going, and returns a function that waits for its result.
    """
    windows = _Windows(items, start, size, ahead)
    try:
        while wait := windows.oldest():
            yield wait()
            windows.retire_oldest()
    finally:
        windows.close()
    if windows.failure:  # only now, so that every line before it has its answer
        raise windows.failure


class _Windows(Generic[Item, Started]):
    """Reads ahead on a thread, as there is no asking an iterator whether it would block.

    That thread also starts each window as it fills, so that no lane waits for an older one's end.
    """

    def __init__(
        self, items: Iterable[Item], start: Callable[[list[Item]], Started], size: int, ahead: int
    ) -> None:
        self.failure: BaseException | None = None
        self._start, self._size, self._ahead = start, size, ahead
        self._capacity = max(size, 64)  # tiny windows should not each wait for the thread
        self._items: collections.deque[Item] = collections.deque()
        self._under_way: collections.deque[Started] = collections.deque()
        self._ended = False
        self._changed = threading.Condition()
        threading.Thread(target=self._read, args=(items,), daemon=True).start()

    def oldest(self) -> Started | None:
        """If none is under way, one of whatever comes. None only at the end."""
        with self._changed:
            self._changed.wait_for(lambda: self._items or self._is_settled())
            for _ in range(_MOST_PAUSES):
                count = len(self._items)
                if self._changed.wait_for(self._is_settled, _PAUSE_SECONDS):
                    break
                if len(self._items) == count:
                    break
            if self._items and not self._under_way:
                self._start_one()
            return self._under_way[0] if self._under_way else None

    def retire_oldest(self) -> None:
        with self._changed:
            self._under_way.popleft()
            self._start_whole_ones()

    def close(self) -> None:
        with self._changed:
            self._ended = True
            self._items.clear()
            self._changed.notify_all()

    def _is_settled(self) -> bool:
        return self._ended or bool(self._under_way)

    def _start_whole_ones(self) -> None:
        least = 1 if self._ended else self._size
        while len(self._items) >= least and len(self._under_way) < self._ahead:
            self._start_one()

    def _start_one(self) -> None:
        window = list(itertools.islice(self._items, self._size))
        self._under_way.append(self._start(window))
        for _ in window:  # only now, or a failure to start would leave a gap in the results
            self._items.popleft()
        self._changed.notify_all()

    def _add(self, item: Item) -> bool:
        """Returns whether more are wanted, once there is room."""
        with self._changed:
            if not self._ended:
                self._items.append(item)
                if len(self._items) == 1:
                    self._changed.notify_all()
                self._start_whole_ones()
            while len(self._items) >= self._capacity:
                self._changed.wait()
            return not self._ended

    def _read(self, items: Iterable[Item]) -> None:
        try:
            for item in items:
                if not self._add(item):
                    return
            with self._changed:
                self._ended = True
                self._start_whole_ones()
        except BaseException as error:
            self.failure = error
        finally:
            with self._changed:
                self._ended = True
                self._changed.notify_all()

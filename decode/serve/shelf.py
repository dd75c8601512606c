"""The models that are loaded: on demand, and never more than so many."""

import asyncio
import collections
import contextlib
import dataclasses
from collections.abc import AsyncIterator, Callable, Hashable, Sequence
from typing import Generic, TypeVar

from decode.serve.threads import in_thread

Key = TypeVar("Key", bound=Hashable)
Model = TypeVar("Model")

PATIENCE_SECONDS = 2.0  # for some model to fall idle by itself


@dataclasses.dataclass(eq=False)
class _Place:
    loading: asyncio.Task[None]
    users: int = 0


class Shelf(Generic[Key, Model]):
    """The idle model that was used longest ago makes room for a new one.

    A request whose models are here waits for nothing. There is one exception, without which steady
    traffic could keep another model out for ever: see `_make_room`.
    """

    def __init__(self, load: Callable[[Key], Model], most: int) -> None:
        self._load, self._most = load, most
        self._places: collections.OrderedDict[Key, _Place] = collections.OrderedDict()
        self._models: dict[Key, Model] = {}  # apart, as a traceback may outlast a place it holds
        self._leaving: Sequence[Key] = ()  # these take no new users
        self._queue = asyncio.Lock()  # of those who need a place
        self._loader = asyncio.Lock()  # as loading takes more memory than a loaded model does
        self._fell_idle = asyncio.Event()

    @contextlib.asynccontextmanager
    async def lent(self, keys: Sequence[Key]) -> AsyncIterator[list[Model]]:
        """All at once, or two requests could each hold a place that the other waits for."""
        if any(key not in self._places or key in self._leaving for key in keys):
            async with self._queue:
                await self._make_room(keys)
        places = list(map(self._take, keys))
        try:
            for place in places:  # shielded, as other requests may be waiting for it too
                await asyncio.shield(place.loading)
            yield [self._models[key] for key in keys]
        finally:
            for place in places:
                place.users -= 1
            self._fell_idle.set()

    def _take(self, key: Key) -> _Place:
        if key not in self._places:
            self._places[key] = _Place(asyncio.create_task(self._fill(key)))
        self._places.move_to_end(key)
        self._places[key].users += 1
        return self._places[key]

    async def _fill(self, key: Key) -> None:
        try:
            async with self._loader:
                self._models[key] = await in_thread(self._load, key)
        except Exception:
            del self._places[key]  # so the next request tries again
            raise
        finally:
            self._fell_idle.set()

    async def _make_room(self, keys: Sequence[Key]) -> None:
        """If no model falls idle in time, those used longest ago are given no more work."""
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                await self._evict_for(keys)
        except TimeoutError:
            self._leaving = self._others(keys)[: self._lacking(keys)]
            await self._evict_for(keys)
        finally:
            self._leaving = ()

    async def _evict_for(self, keys: Sequence[Key]) -> None:
        while self._lacking(keys):
            if idle := list(filter(self._is_idle, self._others(keys))):
                del self._places[idle[0]], self._models[idle[0]]
            else:
                self._fell_idle.clear()
                await self._fell_idle.wait()

    def _lacking(self, keys: Sequence[Key]) -> int:
        return max(0, len({*self._places, *keys}) - self._most)

    def _others(self, keys: Sequence[Key]) -> list[Key]:
        return [key for key in self._places if key not in keys]

    def _is_idle(self, key: Key) -> bool:
        return not self._places[key].users and self._places[key].loading.done()

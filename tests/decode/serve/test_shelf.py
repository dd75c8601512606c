"""The bound on loaded models, with names in their place."""

import asyncio
import threading
import weakref

import pytest

from decode.serve import shelf
from tests.support.command import PATIENCE


class Model:
    def __init__(self, name):
        self.name = name


class Loader:
    """Room for two. Loading "slow" ends when the test says so, and "bad" fails once."""

    def __init__(self):
        self.loads, self.alive, self.go = [], weakref.WeakSet(), threading.Event()
        self.shelf = shelf.Shelf(self.load, 2)

    def load(self, name):
        assert len(self.alive) < 2
        self.loads.append(name)
        if name == "slow":
            assert self.go.wait(PATIENCE)
        if name == "bad" and self.loads.count(name) == 1:
            raise OSError
        self.alive.add(model := Model(name))
        return model

    async def use(self, *names, until=None):
        async with self.shelf.lent(names) as models:
            assert tuple(model.name for model in models) == names
            del models
            await (until.wait() if until else asyncio.sleep(0.001))

    async def started(self, *names, until=None):
        task = asyncio.create_task(self.use(*names, until=until))
        await asyncio.sleep(0.02)
        return task


def loads(conversation):
    loader = Loader()
    asyncio.run(asyncio.wait_for(conversation(loader), PATIENCE))
    return loader.loads


def test_the_model_used_longest_ago_makes_room():
    async def conversation(loader):
        for name in "abacab":
            await loader.use(name)

    assert loads(conversation) == list("abcb")


def test_many_requests_through_two_models_each_stay_within_the_bound():
    async def conversation(loader):
        await asyncio.gather(*(loader.use(*route) for route in ["ab", "cd", "a", "dc", "bc"] * 8))

    assert set(loads(conversation)) == set("abcd")


def test_a_loaded_model_waits_neither_for_loading_nor_for_those_who_need_room():
    async def conversation(loader):
        busy = await loader.started("a", until=(done := asyncio.Event()))
        leaving, slow, homeless = [await loader.started(x) for x in ("slow", "slow", "c")]
        leaving.cancel()
        await loader.use("a")
        assert not slow.done() and not homeless.done()
        loader.go.set()
        await asyncio.gather(slow, homeless)
        done.set()
        await busy

    assert loads(conversation) == ["a", "slow", "c"]


def test_steady_traffic_does_not_keep_another_model_out(monkeypatch):
    monkeypatch.setattr(shelf, "PATIENCE_SECONDS", 0.02)

    async def conversation(loader):
        async def client(name):
            while "c" not in loader.loads:
                await loader.use(name)

        clients = asyncio.gather(*map(client, "aabb"))
        await asyncio.sleep(0.02)
        await loader.use("c")
        await clients

    assert "c" in loads(conversation)


def test_a_model_that_failed_to_load_is_tried_again():
    async def conversation(loader):
        with pytest.raises(OSError):
            await loader.use("bad")
        await loader.use("bad")

    assert loads(conversation) == ["bad", "bad"]

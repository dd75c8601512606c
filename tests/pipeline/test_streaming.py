"""Windows over a stream."""

import contextlib
import itertools
import queue
import threading

import pytest

from jaxnmt.pipeline import streaming


def in_windows(*arguments, **sizes):
    with contextlib.closing(streaming.in_windows(*arguments, **sizes)) as windows:
        for window in windows:
            yield from window


def doubled(window):
    return lambda: [2 * item for item in window]


@pytest.mark.parametrize(("count", "size"), [(0, 4), (1, 1), (500, 1), (500, 7), (500, 1000)])
def test_every_item_comes_out_in_order(count, size):
    assert list(in_windows(range(count), doubled, size=size, ahead=3)) == [*range(0, 2 * count, 2)]


def test_a_waiting_source_is_answered_before_the_window_fills():
    questions = queue.Queue()
    answers = in_windows(iter(lambda: questions.get(timeout=60), None), doubled, size=99, ahead=2)
    for question in (1, 2, 3):
        questions.put(question)
        assert next(answers) == 2 * question
    questions.put(None)
    assert list(answers) == []


def test_a_window_starts_as_it_fills_while_an_older_one_is_awaited():
    awaited, second = threading.Event(), threading.Event()

    def source():
        yield 0
        assert awaited.wait(60)
        yield from (1, 2, 3, 4)

    def start(window):
        def wait():
            awaited.set()
            assert second.wait(60)
            return window

        if window == [1, 2]:
            second.set()
        return wait

    assert list(in_windows(source(), start, size=2, ahead=2)) == [0, 1, 2, 3, 4]


def test_a_window_that_cannot_start_leaves_no_gap():
    def start(window):
        if 4 in window:
            raise MemoryError
        return doubled(window)

    seen = []
    with pytest.raises(MemoryError):
        seen.extend(in_windows(range(20), start, size=1, ahead=8))
    assert seen == [0, 2, 4, 6][: len(seen)]


def test_an_endless_source_is_read_only_a_little_ahead():
    source = itertools.count()
    answers = in_windows(source, doubled, size=100, ahead=2)
    assert list(itertools.islice(answers, 1000))[-1] == 1998
    answers.close()
    assert next(source) <= 1000 + 4 * 100


def test_a_failing_source_loses_nothing_that_came_before():
    def source():
        yield from range(10)
        raise OSError("gone")

    seen = []
    with pytest.raises(OSError, match="gone"):
        seen.extend(in_windows(source(), doubled, size=4, ahead=2))
    assert seen == [*range(0, 20, 2)]

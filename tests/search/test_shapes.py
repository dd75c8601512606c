"""How large a batch is made."""

import dataclasses

import pytest

from jaxnmt.config.options import BatchOptions
from jaxnmt.model.transformer.architecture import Stack, TransformerArchitecture
from jaxnmt.search.shapes import Policy

STACK = Stack(tuple(range(6)), 8, (2048,))
BASE = TransformerArchitecture(58_000, 58_000, 512, STACK, STACK)


@pytest.mark.parametrize("job_size", [1, 32, 33, 300, 5000])
def test_memory_follows_the_job_and_not_the_flag(job_size):
    policy = Policy.choose(BatchOptions(mini_batch=65_536), 5, True, is_cpu=True)
    sentences = policy.sentences(32, job_size)
    assert job_size <= sentences <= 8 * job_size
    assert policy.ladder(sentences)[0] == 5 * sentences


def test_one_long_line_in_a_large_job_gets_a_modest_batch():
    policy = Policy.choose(BatchOptions(mini_batch=65_536), 5, True, is_cpu=True)
    assert policy.sentences(128, 60_000, members=1) == 256


@pytest.mark.parametrize("steps", [96, 384, 3072])
def test_long_translations_get_fewer_rows_only_where_they_fill_a_cache(steps):
    def rows(architecture):
        return Policy.choose(BatchOptions(), 6, True, True, [architecture]).ladder(80, steps)[0]

    assert rows(dataclasses.replace(BASE, history="ssru")) == 72
    assert rows(BASE) == {96: 72, 384: 24, 3072: 6}[steps]


def test_the_keys_and_values_of_a_huge_models_batch_are_bounded():
    stack = Stack(tuple(range(32)), 16, (8192,))
    huge = dataclasses.replace(BASE, decoder=stack, head_width=128)
    assert Policy.choose(BatchOptions(), 1, True, True, [huge]).sentences(32, 5000) == 16
    assert Policy.choose(BatchOptions(mini_batch=50), 1, True, True, [huge]).tokens == 50 * 32

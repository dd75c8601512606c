"""Which sentences share a batch."""

import pytest

from jaxnmt.config.options import BatchOptions
from jaxnmt.pipeline.encoding import Encoded
from jaxnmt.pipeline.lines import Line
from jaxnmt.pipeline.planning import Planner
from jaxnmt.search.shapes import Policy

APART = {256: [3], 128: [2], 64: [1], 32: [0], None: [4]}
JOINED = {256: [3], 128: [2, 1, 0], None: [4]}


@pytest.mark.parametrize(
    ("skips_padding", "job_size", "expected"),
    [(True, 5, JOINED), (True, 5000, JOINED), (False, 5, APART)],
)
def test_a_few_sentences_share_a_batch_where_padding_is_skipped(skips_padding, job_size, expected):
    planner = Planner(Policy.choose(BatchOptions(), 1, skips_padding, True), lambda n: 2 * n, False)
    window = [Encoded(Line(1, ""), [0] * length, 1) for length in (9, 40, 70, 200, 1)]
    plans = planner.plans(window, job_size)
    assert {x.shape and x.shape.time: list(x.sentences) for x in plans} == expected
    assert {x.shape for x in plans} <= {x.shape for x in planner.possible_plans(window)}


@pytest.mark.parametrize(
    ("count", "sizes"), [(30, [30]), (40, [20, 20]), (128, [32] * 4), (200, [200])]
)
def test_a_short_job_is_shared_among_the_lanes_in_one_shape(count, sizes):
    planner = Planner(Policy.choose(BatchOptions(), 1, True, True), lambda n: 2 * n, False, lanes=4)
    plans = planner.plans([Encoded(Line(1, ""), [0] * 9, 1)] * count, count)
    assert [len(plan.sentences) for plan in plans] == sizes
    assert len({plan.shape for plan in plans}) == 1

import dataclasses

import pytest

from jaxnmt.cli import model_digest
from jaxnmt.model.transformer.architecture import Stack, TransformerArchitecture


def digest(stack=Stack, *, heads=2, **fields):
    encoder = stack((0,), heads, (16,), **fields)
    return model_digest.model_digest([TransformerArchitecture(9, 9, 8, encoder, encoder)], [])


@pytest.fixture
def grown(monkeypatch):
    """`Stack`, as a later release may have it."""
    fields = [("novelty", int, 0), ("remark", str, dataclasses.field(default="", compare=False))]
    grown = dataclasses.make_dataclass("Grown", fields, bases=(Stack,), frozen=True)
    monkeypatch.setitem(model_digest._FIXED, grown, model_digest._FIXED[Stack])
    return grown


def test_a_new_field_at_its_default_or_outside_equality_changes_nothing(grown):
    assert digest(grown) == digest(grown, remark="new") == digest()


def test_any_other_value_counts(grown):
    assert len({digest(), digest(heads=4), digest(grown, novelty=1), digest(grown, novelty=2)}) == 4

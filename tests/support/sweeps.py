"""Leaving most of a test's cases to `make test-all`."""

import pytest


def swept(cases, *, but=()):
    """Cases for `parametrize` or a fixture's `params`, each marked as a sweep but for these."""
    assert all(case in cases for case in but), f"{but} are not all cases"
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=() if case in but else pytest.mark.sweep,
        )
        for case in cases
    ]

import gc

import pytest

from jaxnmt import JaxnmtError, Translator
from jaxnmt.loading import models
from tests.support.command import MODEL


def test_the_collector_rests_while_files_are_read_and_only_then(monkeypatch):
    def read_models(settings, **_):
        raise JaxnmtError(f"collecting: {gc.isenabled()}")

    monkeypatch.setattr(models, "read_models", read_models)
    with pytest.raises(JaxnmtError, match="collecting: False"):
        Translator.load(MODEL)
    assert gc.isenabled()

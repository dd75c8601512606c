"""Prefixes, in the whole search."""

from jaxnmt import Translator
from tests.support.command import ZOO


def test_a_prefix_keeps_the_full_beam():
    """Whichever word it is. Marian loses slots after those whose next ids are banned or end."""
    translator = Translator.load(ZOO / "amun-gru", beam_size=4, n_best=True)
    entries = (ZOO / "amun-gru" / "vocab.trg.yml").read_text().splitlines()
    words = [entry.rpartition(":")[0].strip("\"'") for entry in entries[-4:]]
    source = (ZOO / "amun-gru" / "input.txt").read_text().splitlines()[0]
    for word, result in zip(words, translator.translate([source] * 4, words), strict=True):
        assert [hypothesis.tokens[0] for hypothesis in result.n_best] == [word] * 4

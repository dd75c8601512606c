"""From a corpus to word ids, in the order that the model reads and writes them."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import TruncatedLine
from jaxnmt.text.vocabulary import Vocabulary
from train.batches import Pair, Sentence
from train.corpus import Corpus

logger = logging.getLogger(__name__)

_SUSPECT_UNKNOWN_SHARE = 0.1


class Side(NamedTuple):
    """How the text of one language becomes ids."""

    vocabulary: Vocabulary
    encode: Callable[[str], list[int]]
    backwards: bool = False

    def sentence(self, line: str) -> Sentence:
        words = self.encode(line)[:: -1 if self.backwards else 1]
        return np.array([*words, self.vocabulary.eos], np.int32)


def encode(corpus: Corpus, sides: tuple[Side, Side], max_length: int) -> list[Pair]:
    """The pairs that have 2 to `max_length` tokens on both sides, end-of-sentence included."""
    pairs, empty, long = [], 0, 0
    for lines in zip(corpus.sources, corpus.targets, strict=True):
        source, target = map(Side.sentence, sides, lines)
        is_cut = any(isinstance(line, TruncatedLine) for line in lines)
        if min(len(source), len(target)) == 1:
            empty += 1
        elif is_cut or max(len(source), len(target)) > max_length:
            long += 1
        else:
            pairs.append((source, target))
    dropped = f"{long:,} longer than max-length ({max_length} tokens), {empty:,} with an empty side"
    if not pairs:
        raise JaxnmtError(f"{corpus.name}: no pair is left: {dropped}")
    if long or empty:
        logger.warning("%s: dropped %d pairs: %s", corpus.name, long + empty, dropped)
    for index, name in enumerate(("source", "target")):
        words = np.concatenate([pair[index][:-1] for pair in pairs])
        if (share := np.mean(words == sides[index].vocabulary.unk)) > _SUSPECT_UNKNOWN_SHARE:
            logger.warning(
                "%s: %.0f%% of the %s tokens are not in %s. Does it take this kind of text?",
                *(corpus.name, 100 * share, name, sides[index].vocabulary.path),
            )
    return pairs

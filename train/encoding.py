"""From a corpus to word ids, in the order that the model reads and writes them."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import TruncatedLine
from jaxnmt.text.languages import Direction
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
    direction: Direction = Direction()  # with the tokens that name languages on this side

    def sentence(self, line: str) -> Sentence | None:
        """None if the line has no words."""
        marks, words = self.direction.of(line), self.encode(line)
        ordered = [*marks.before, *words][:: -1 if self.backwards else 1]
        return np.array([*ordered, self.vocabulary.eos, *marks.after], np.int32) if words else None


def encode(corpus: Corpus, sides: tuple[Side, Side], max_length: int) -> list[Pair]:
    """The pairs that have words on both sides, and at most `max_length` tokens in all on each."""
    pairs, empty, long = [], 0, 0
    for lines in zip(corpus.sources, corpus.targets, strict=True):
        source, target = map(Side.sentence, sides, lines)
        is_cut = any(isinstance(line, TruncatedLine) for line in lines)
        if source is None or target is None:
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

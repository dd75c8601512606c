"""Parallel text, its vocabularies, and its word ids."""

import hashlib
import io
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sentencepiece

from jaxnmt.errors import JaxnmtError
from jaxnmt.files import atomic_write
from jaxnmt.files.lines import read_lines
from jaxnmt.text.vocabulary import Vocabulary, load_vocabulary
from train.batches import Pair

logger = logging.getLogger(__name__)

_MAX_VOCABULARY_LINES = 2_000_000


class Corpus(NamedTuple):
    name: str
    sources: list[str]
    targets: list[str]

    def digest(self) -> str:
        digest = hashlib.sha256()
        for line in (*self.sources, *self.targets):
            digest.update(f"{line}\n".encode())
        return digest.hexdigest()


def read_corpus(paths: Sequence[str], encoding: str = "") -> Corpus:
    sources, targets = (list(read_lines(path, encoding=encoding or None)) for path in paths)
    for path, lines in zip(paths, (sources, targets), strict=True):
        if not any(map(str.strip, lines)):
            raise JaxnmtError(f"{path} is empty")
    if len(sources) != len(targets):
        raise JaxnmtError(
            f"{paths[0]} has {len(sources):,} lines but {paths[1]} has {len(targets):,}: "
            "parallel files need the same number"
        )
    return Corpus(" and ".join(paths), sources, targets)


def encode(corpus: Corpus, vocabularies: Sequence[Vocabulary], max_length: int) -> list[Pair]:
    """The pairs that have 2 to `max_length` tokens on both sides, end-of-sentence included."""
    pairs, empty, long = [], 0, 0
    for lines in zip(corpus.sources, corpus.targets, strict=True):
        source, target = (
            np.array([*vocabulary.encode(line), vocabulary.eos], np.int32)
            for vocabulary, line in zip(vocabularies, lines, strict=True)
        )
        if min(len(source), len(target)) == 1:
            empty += 1
        elif max(len(source), len(target)) > max_length:
            long += 1
        else:
            pairs.append((source, target))
    dropped = f"{long:,} longer than max-length ({max_length} tokens), {empty:,} with an empty side"
    if not pairs:
        raise JaxnmtError(f"{corpus.name}: no pair is left: {dropped}")
    if long or empty:
        logger.warning("%s: dropped %d pairs: %s", corpus.name, long + empty, dropped)
    return pairs


def obtain_vocabularies(
    paths: Sequence[Path], sizes: Sequence[int], corpus: Corpus
) -> list[Vocabulary]:
    """Loads both vocabularies, after learning any that is missing. One path twice is joint."""
    for path, size in dict(zip(paths, (sizes[0], sizes[-1]), strict=True)).items():
        if path.exists():
            logger.info("Using the existing vocabulary %s", path)
            continue
        if path.suffix != ".spm":
            raise JaxnmtError(f"{path} does not exist, and only a .spm vocabulary can be learned")
        sides = zip(paths, (corpus.sources, corpus.targets), strict=True)
        _learn(path, size, [line for own, lines in sides if own == path for line in lines])
    return [load_vocabulary(path) for path in paths]


def _learn(path: Path, size: int, lines: list[str]) -> None:
    logger.info("Learning the vocabulary %s", path)
    model = io.BytesIO()
    try:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(lines[:: -(-len(lines) // _MAX_VOCABULARY_LINES)]),
            model_writer=model,
            vocab_size=size,
            hard_vocab_limit=False,
            character_coverage=1.0,
            eos_id=0,  # these three as in Marian
            unk_id=1,
            bos_id=-1,
            num_threads=4,  # fixed, as it decides the order of sums
            minloglevel=2,
        )
    except RuntimeError as error:
        reason = " ".join(str(error).split())
        if "required_chars" in reason:
            reason = "the text has more different characters than that; raise dim-vocabs"
        raise JaxnmtError(f"{path}: cannot learn {size:,} pieces: {reason}") from None
    learned = len(sentencepiece.SentencePieceProcessor(model_proto=model.getvalue()))
    if learned < size:
        logger.warning("The corpus fills only %d of %d pieces, so %s shrinks", learned, size, path)
    with atomic_write(path) as file:
        file.write(model.getvalue())

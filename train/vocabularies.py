"""The vocabularies of a model that is trained from scratch."""

import io
import logging
from collections.abc import Sequence
from pathlib import Path

import sentencepiece

from jaxnmt.errors import JaxnmtError
from jaxnmt.files import atomic_write
from jaxnmt.text.vocabulary import Vocabulary, load_vocabulary
from train.corpus import Corpus

logger = logging.getLogger(__name__)

_MAX_VOCABULARY_LINES = 2_000_000


def obtain_vocabularies(
    paths: Sequence[Path], sizes: Sequence[int], corpus: Corpus, *, check_sizes: bool = True
) -> list[Vocabulary]:
    """Loads both vocabularies, after learning any that is missing. One path twice is joint."""
    loaded = {}
    for path, size in dict(zip(paths, (sizes[0], sizes[-1]), strict=True)).items():
        if not (existed := path.exists()):
            sides = zip(paths, (corpus.sources, corpus.targets), strict=True)
            _learn(path, size, [line for own, lines in sides if own == path for line in lines])
        loaded[path] = vocabulary = load_vocabulary(path)
        if existed and check_sizes and len(vocabulary) != size:
            logger.warning(
                "Using the existing vocabulary %s, which has %d entries, not the %d of dim-vocabs. "
                "To learn a new one, move it away and start afresh",
                *(path, len(vocabulary), size),
            )
        elif existed:
            logger.info("Using the existing vocabulary %s", path)
    return [loaded[path] for path in paths]


def _learn(path: Path, size: int, lines: list[str]) -> None:
    if path.suffix != ".spm":
        raise JaxnmtError(f"{path} does not exist, and only a .spm vocabulary can be learned")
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

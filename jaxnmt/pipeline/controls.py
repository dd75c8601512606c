"""From the options for sampling and the guards to what the search takes."""

import hashlib
import secrets
from collections.abc import Sequence

import numpy as np

from jaxnmt.config.options import SearchOptions
from jaxnmt.pipeline.requests import Request
from jaxnmt.search.guards import NO_WORD, Guard, MinLength, NoRepeats
from jaxnmt.search.sampler import Sampler
from jaxnmt.text.vocabulary import Vocabulary

_SPACE_PIECE = "\N{LOWER ONE EIGHTH BLOCK}"  # SentencePiece's


def guards_for(options: SearchOptions, vocabulary: Vocabulary) -> tuple[Guard, ...]:
    guards: list[Guard] = []
    if options.min_length:
        (space,) = vocabulary.ids([_SPACE_PIECE])
        blank = NO_WORD if vocabulary.decode([space]).strip() else space
        guards.append(MinLength(*map(np.int32, (options.min_length, vocabulary.eos, blank))))
    if options.no_repeat_ngram_size:
        guards.append(NoRepeats(np.int32(options.no_repeat_ngram_size)))
    return tuple(guards)


def top_k_for(options: SearchOptions, classes: int) -> int | None:
    sampling = options.output_sampling
    return sampling.k if sampling and sampling.method == "topk" and sampling.k < classes else None


def sampler_for(options: SearchOptions, requests: Sequence[Request], size: int) -> Sampler | None:
    """For a batch of this size. Without a seed, each batch has a new one, in whatever process."""
    if not (sampling := options.output_sampling):
        return None
    seed = options.seed or secrets.randbits(64)
    names = (f"{seed} {r.sentence.number} {r.sentence.part}".encode() for r in requests)
    digests = b"".join(hashlib.blake2b(name, digest_size=8).digest() for name in names)
    keys = np.frombuffer(digests.ljust(8 * size, b"\0"), "<u4").reshape(size, 2)
    mass = np.float32(sampling.mass) if sampling.method == "nucleus" else None
    return Sampler(keys, np.float32(sampling.temperature), mass)

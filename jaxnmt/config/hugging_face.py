"""What the JSON files in a Hugging Face folder say of text and search. Its weights are not read."""

import logging
import os
from pathlib import Path
from typing import Any, NamedTuple

from jaxnmt import files, limits
from jaxnmt.config.reader import Config
from jaxnmt.errors import JaxnmtError

logger = logging.getLogger(__name__)

CONFIG, _GENERATION, _TOKENIZER = "config.json", "generation_config.json", "tokenizer_config.json"
_ADDED, _TARGET_VOCAB = "added_tokens.json", "target_vocab.json"
WEIGHTS = ("model.safetensors", "pytorch_model.bin")  # the better first
REQUIRED_FILES = (CONFIG, "vocab.json", "source.spm", "target.spm")
SIDE_FILES = (
    *(*REQUIRED_FILES, _TARGET_VOCAB, _GENERATION),
    *(_TOKENIZER, _ADDED, "special_tokens_map.json"),
)
"""All that belongs with the weights."""

# They steer Hugging Face's search unless they have these values, and ours has nothing like them.
_NOT_FOLLOWED: dict[str, Any] = {
    "do_sample": False,
    "repetition_penalty": 1,
    "encoder_repetition_penalty": 1,
    "encoder_no_repeat_ngram_size": 0,
    "num_beam_groups": 1,
    "forced_bos_token_id": None,
    "forced_decoder_ids": [],
    "force_words_ids": [],
    "begin_suppress_tokens": [],
    "sequence_bias": [],
    "exponential_decay_length_penalty": [],
}


class Tokens(NamedTuple):
    """What a folder adds to its vocabularies."""

    added: tuple[tuple[str, int], ...] = ()  # with their ids; kept whole wherever they stand
    special: frozenset[str] = frozenset()  # never printed
    banned_ids: tuple[int, ...] = ()
    tidies_spaces: bool = False
    files: tuple[Path, ...] = ()  # that say so


def is_folder(path: Path) -> bool:
    return os.path.isfile(path / CONFIG)  # noqa: PTH113, as Path.is_file raises for some names


def is_weights(path: Path) -> bool:
    return (path.suffix == ".safetensors" or path.name in WEIGHTS) and is_folder(path.parent)


def check_type(config: Path, name: str) -> None:
    if (kind := _read(config).get("model_type")) != "marian":
        found = "names no model_type" if kind is None else f"is of type {str(kind)[:40]!r}"
        raise JaxnmtError(f"{name} {found}; of Hugging Face's models, only 'marian' is supported")


def weights_in(folder: Path) -> Path:
    check_type(folder / CONFIG, str(folder / CONFIG))
    for name in WEIGHTS:
        if os.path.lexists(folder / name):
            return folder / name
    raise JaxnmtError(f"{folder}: has neither {' nor '.join(WEIGHTS)}")


def implied_config(folder: Path) -> Config:
    """The folder's text handling, and its defaults for the search, as a config of ours."""
    check_type(folder / CONFIG, str(folder / CONFIG))
    path, generation = _generation(folder)
    given = [k for k, off in _NOT_FOLLOWED.items() if generation.get(k) not in (None, off)]
    if any(len(ids) > 1 for ids in _bad_words(path, generation)):
        given.append("bad_words_ids of several tokens")
    if given:
        logger.warning("%s: the search does not follow %s", path, ", ".join(given))

    def count(key: str) -> int:
        if type(value := generation.get(key, 0)) is not int or value < 0:
            raise JaxnmtError(f"{path}: {key} must be a whole number, not {repr(value)[:80]}")
        return value

    # Its lengths count the token that starts the decoder, and the last place may be the end's.
    most = count("max_new_tokens") or count("max_length") - 1
    forced_end = "forced_eos_token_id" in generation
    separate = _read(folder / _TOKENIZER).get("separate_vocabs")
    values = {
        "vocabs": [folder / "vocab.json", folder / (_TARGET_VOCAB if separate else "vocab.json")],
        "segmenters": [folder / "source.spm", folder / "target.spm"],
        "text-rules": "hugging-face",
        "allow-unk": True,
        "beam-size": count("num_beams") or 1,
        "normalize": generation.get("length_penalty", 1),
        "no-repeat-ngram-size": count("no_repeat_ngram_size"),
        "min-length": count("min_new_tokens") or max(count("min_length") - 1, 0),
        "max-target-length": max(most - forced_end, 1) if most > 0 else 0,
    }
    return Config("marian", path, values)


def read_tokens(folder: Path) -> Tokens:
    path, generation = _generation(folder)
    banned = [ids[0] for ids in _bad_words(path, generation) if len(ids) == 1]
    banned += _ids(path, "suppress_tokens", generation.get("suppress_tokens", []))
    tokenizer = _read(folder / _TOKENIZER)
    try:
        entries = tokenizer.get("added_tokens_decoder", {}).items()
        added = {entry["content"]: int(number) for number, entry in entries}
        special = {entry["content"] for _, entry in entries if entry.get("special")}
    except (AttributeError, KeyError, TypeError, ValueError):
        raise JaxnmtError(f"{folder / _TOKENIZER}: added_tokens_decoder is damaged") from None
    where = folder / (_TOKENIZER if added else _ADDED)
    added = added or _read(where)
    _ids(where, "the ids of added tokens", list(added.values()))
    if not all(token and isinstance(token, str) for token in added):
        raise JaxnmtError(f"{where}: an added token must be text")
    read = (folder / name for name in (CONFIG, _GENERATION, _TOKENIZER, _ADDED))
    return Tokens(
        tuple(added.items()),
        frozenset(special),
        tuple(banned),
        tokenizer.get("clean_up_tokenization_spaces") is True,
        tuple(filter(os.path.lexists, read)),
    )


def _generation(folder: Path) -> tuple[Path, dict[str, Any]]:
    path = folder / (_GENERATION if os.path.lexists(folder / _GENERATION) else CONFIG)
    return path, _read(path)


def _bad_words(path: Path, generation: dict[str, Any]) -> list[list[int]]:
    words = generation.get("bad_words_ids", [])
    entries = words if isinstance(words, list) else [words]
    return [_ids(path, "each of bad_words_ids", ids) for ids in entries]


def _ids(path: Path, what: str, ids: Any) -> list[int]:
    valid = isinstance(ids, list) and all(type(i) is int for i in ids)
    if not valid or not all(0 <= i <= limits.MAX_TOKEN_ID for i in ids):
        raise JaxnmtError(f"{path}: {what} must be a list of token ids, not {repr(ids)[:80]}")
    return ids


def _read(path: Path) -> dict[str, Any]:
    """The values that are not null; none if there is no such file."""
    values = files.read_yaml(path, limits.MAX_CONFIG_BYTES) if os.path.lexists(path) else {}
    if not isinstance(values, dict):
        raise JaxnmtError(f"{path}: expected a JSON object")
    return {key: value for key, value in values.items() if value is not None}

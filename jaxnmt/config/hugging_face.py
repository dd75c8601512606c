"""What the JSON files in a Hugging Face folder say of text and search. Its weights are not read."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from jaxnmt import files, limits
from jaxnmt.config.generation import Generation, checked_ids
from jaxnmt.config.reader import Config
from jaxnmt.errors import JaxnmtError

Family: TypeAlias = Literal["marian", "t5", "m2m100", "nllb", "mbart50"]
"""Of a tokenizer. M2M-100 and NLLB share their type of model."""

CONFIG, _GENERATION, _TOKENIZER = "config.json", "generation_config.json", "tokenizer_config.json"
_ADDED, _SPECIAL, _FAST = "added_tokens.json", "special_tokens_map.json", "tokenizer.json"
_VOCAB, _TARGET_VOCAB = "vocab.json", "target_vocab.json"
_T5_PIECES, _FAIRSEQ_PIECES = "spiece.model", "sentencepiece.bpe.model"
WEIGHTS = (  # the better first
    *("model.safetensors", "model.safetensors.index.json"),
    *("pytorch_model.bin", "pytorch_model.bin.index.json"),
)
_SETTINGS = (_GENERATION, _TOKENIZER, _ADDED, _SPECIAL)
_TEXT_FILES = {  # by type of model
    "marian": (_VOCAB, "source.spm", "target.spm", _TARGET_VOCAB),
    "t5": (_T5_PIECES, _FAST),
    "m2m_100": (_FAIRSEQ_PIECES, _VOCAB, _FAST),
    "mbart": (_FAIRSEQ_PIECES, _FAST),
}
SIDE_FILES = (CONFIG, *dict.fromkeys(x for each in _TEXT_FILES.values() for x in each), *_SETTINGS)
"""All that may belong with the weights."""

_TASK = re.compile(r"translation_(\w+?)_to_(\w+)")
_UNSET_MAX_LENGTH = 20  # transformers' default, which some of its releases wrote out


class Tokens(NamedTuple):
    """What a folder adds to its vocabularies."""

    family: Family = "marian"
    added: tuple[tuple[str, int], ...] = ()  # with their ids
    special: frozenset[str] = frozenset()  # never printed
    listed: tuple[str, ...] = ()  # additional_special_tokens, in their order
    language_set: str = ""  # M2M-100's language_codes
    language_last: bool = False  # NLLB's legacy_behaviour
    prefixes: tuple[tuple[str, str, str], ...] = ()  # T5's, after their source and target
    tidies_spaces: bool = False
    generation: Generation = Generation(Path(), {})
    files: tuple[Path, ...] = ()  # that say so


def is_folder(path: Path) -> bool:
    return os.path.isfile(path / CONFIG)  # noqa: PTH113, as Path.is_file raises for some names


def is_weights(path: Path) -> bool:
    return (path.suffix == ".safetensors" or path.name in WEIGHTS) and is_folder(path.parent)


def check_type(config: Path, name: str) -> str:
    """Its model_type, if that is one of ours."""
    kind = _read(config).get("model_type")
    if not isinstance(kind, str) or kind not in _TEXT_FILES:
        found = "names no model_type" if kind is None else f"is of type {str(kind)[:40]!r}"
        supported = ", ".join(map(repr, _TEXT_FILES))
        raise JaxnmtError(f"{name} {found}; of Hugging Face's models, we support {supported}")
    return kind


def side_files(model_type: str) -> tuple[str, ...]:
    """Those that a model of this type may have beside its config."""
    return *_TEXT_FILES[model_type], *_SETTINGS


def weights_in(folder: Path) -> Path:
    """The file that holds them, or the index of their shards."""
    check_type(folder / CONFIG, str(folder / CONFIG))
    for name in WEIGHTS:
        if os.path.lexists(folder / name):
            return folder / name
    raise JaxnmtError(f"{folder}: has neither {' nor '.join(WEIGHTS[::2])}, whole or in shards")


def shards(index: Path) -> dict[str, Path]:
    """Each tensor's file."""
    names = _read(index).get("weight_map")
    if not isinstance(names, dict) or not names:
        raise JaxnmtError(f"{index}: has no weight_map")
    for name in names.values():
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]*", name):
            raise JaxnmtError(f"{index}: {name!r:.80} is not the name of a file beside it")
    return {tensor: index.with_name(name) for tensor, name in names.items()}


def weight_files(weights: Path) -> list[Path]:
    """The file itself, or the shards of an index."""
    return sorted({*shards(weights).values()}) if weights.suffix == ".json" else [weights]


def text_files(folder: Path) -> dict[str, list[Path]]:
    """The `vocabs` and `segmenters` that the folder must have."""
    family = _family(folder)
    if family == "marian":
        separate = _read(folder / _TOKENIZER).get("separate_vocabs")
        return {
            "vocabs": [folder / _VOCAB, folder / (_TARGET_VOCAB if separate else _VOCAB)],
            "segmenters": [folder / "source.spm", folder / "target.spm"],
        }
    pieces = folder / (_T5_PIECES if family == "t5" else _FAIRSEQ_PIECES)
    if family == "m2m100":
        return {"vocabs": [folder / _VOCAB] * 2, "segmenters": [pieces] * 2}
    only_fast = not os.path.lexists(pieces) and os.path.lexists(folder / _FAST)
    return {"vocabs": [folder / _FAST if only_fast else pieces] * 2}


def implied_config(folder: Path) -> Config:
    """The folder's text handling, and its defaults for the search, as a config of ours."""
    family = _family(folder)
    generation = _generation(folder, family)
    generation.warn_of_the_rest()
    search = generation.search_values(opens_with_language=family not in ("marian", "t5"))
    values = {**text_files(folder), "text-rules": "hugging-face", **search}
    return Config("marian", generation.path, values)


def read_tokens(folder: Path) -> Tokens:
    family, tokenizer = _family(folder), _read(folder / _TOKENIZER)
    added, special = _added_tokens(folder, tokenizer, family)
    names = [CONFIG, _GENERATION, _TOKENIZER, _ADDED]
    listed: tuple[str, ...] = ()
    if family != "marian":
        listed = _listed_tokens(folder / _TOKENIZER) or _listed_tokens(folder / _SPECIAL)
        names += [_SPECIAL, _FAST]
    return Tokens(
        family,
        tuple(added.items()),
        frozenset({*special, *listed}),
        listed,
        str(tokenizer.get("language_codes", "")),
        tokenizer.get("legacy_behaviour") is True,
        _prefixes(folder / CONFIG) if family == "t5" else (),
        tokenizer.get("clean_up_tokenization_spaces") is True,
        _generation(folder, family),
        tuple(filter(os.path.lexists, (folder / name for name in names))),
    )


def _family(folder: Path) -> Family:
    model_type = check_type(folder / CONFIG, str(folder / CONFIG))
    if model_type == "marian":
        return "marian"
    settings = _read(folder / CONFIG) | _read(folder / _TOKENIZER)
    named = str(settings.get("tokenizer_class", "")).removesuffix("Fast")
    match model_type, named:
        case "t5", "T5Tokenizer" | "":
            return "t5"
        case "m2m_100", "":
            return "m2m100" if os.path.lexists(folder / _VOCAB) else "nllb"
        case _, "M2M100Tokenizer":
            return "m2m100"
        case _, "NllbTokenizer":
            return "nllb"
        case _, "MBart50Tokenizer":
            return "mbart50"
        case "mbart", "" if settings.get("language_codes") == "ML50":
            return "mbart50"
    # Unless it is told otherwise, transformers takes mBART for the older one of 25 languages.
    raise JaxnmtError(
        f"{folder}: its tokenizer is {named or 'MBartTokenizer':.40}; for a model of type "
        f"{model_type!r} we support only those of T5, M2M-100, NLLB and mBART-50"
    )


def _generation(folder: Path, family: Family) -> Generation:
    path = folder / (_GENERATION if os.path.lexists(folder / _GENERATION) else CONFIG)
    values = _read(path)
    if family != "marian" and values.get("max_length") == _UNSET_MAX_LENGTH:
        del values["max_length"]
    return Generation.among(path, values) if path.name == CONFIG else Generation(path, values)


def _added_tokens(
    folder: Path, tokenizer: Mapping[str, Any], family: Family
) -> tuple[dict[str, int], set[str]]:
    """Their ids, and those that are special. Older folders spread them over two other files."""
    where, added = folder / _TOKENIZER, {}
    try:
        entries = [(int(i), x) for i, x in tokenizer.get("added_tokens_decoder", {}).items()]
        if not entries:
            where = folder / _ADDED
            added = _read(where)
        if not entries and family != "marian" and os.path.lexists(folder / _FAST):
            where = folder / _FAST
            entries = [(entry["id"], entry) for entry in _added_in_fast(where)]
        added |= {entry["content"]: i for i, entry in entries}
        special = {entry["content"] for _, entry in entries if entry.get("special")}
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        raise JaxnmtError(f"{where}: the list of added tokens is damaged") from None
    checked_ids(where, "the ids of added tokens", list(added.values()))
    if not all(token and isinstance(token, str) for token in added):
        raise JaxnmtError(f"{where}: an added token must be text")
    return added, special


def _added_in_fast(path: Path) -> Any:
    """They come before its vocabulary, which would take a second to parse."""
    text = files.read_text(path, limits.MAX_VOCABULARY_BYTES)
    key = re.search(r'"added_tokens"\s*:\s*', text)
    return json.JSONDecoder().raw_decode(text, key.end())[0] if key else []


def _listed_tokens(path: Path) -> tuple[str, ...]:
    settings = _read(path)
    # The second is transformers 5's name for it.
    listed = settings.get("additional_special_tokens") or settings.get("extra_special_tokens") or []
    if not isinstance(listed, list | dict):
        raise JaxnmtError(f"{path}: additional_special_tokens must be a list")
    entries = listed.values() if isinstance(listed, dict) else listed
    return tuple(str(x.get("content") if isinstance(x, dict) else x) for x in entries)


def _prefixes(config: Path) -> tuple[tuple[str, str, str], ...]:
    try:
        tasks = _read(config).get("task_specific_params", {}).items()
        pairs = [(_TASK.fullmatch(name), task) for name, task in tasks]
        return tuple((x[1], x[2], "" + (task.get("prefix") or "")) for x, task in pairs if x)
    except (AttributeError, TypeError):
        raise JaxnmtError(f"{config}: task_specific_params is damaged") from None


def _read(path: Path) -> dict[str, Any]:
    """The values that are not null; none if there is no such file."""
    values = files.read_yaml(path, limits.MAX_CONFIG_BYTES) if os.path.lexists(path) else {}
    if not isinstance(values, dict):
        raise JaxnmtError(f"{path}: expected a JSON object")
    return {key: value for key, value in values.items() if value is not None}

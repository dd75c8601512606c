"""`tokenizer.json`, turned back into the SentencePiece model that transformers made it from.

Many fine-tuned models have no other file for their text.
"""

import base64
import json
import re
import struct
from pathlib import Path
from typing import Any

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.text.pieces import PieceModel

# Numbers from SentencePiece's sentencepiece_model.proto.
_NORMAL, _UNKNOWN, _CONTROL, _BYTE = 1, 2, 3, 6
_MODEL_TYPES = {"Unigram": 1, "BPE": 2}

_BYTE_PIECE = re.compile(r"<0x[0-9A-F]{2}>")
_STEPS = {"Precompiled", "Strip", "Replace", "WhitespaceSplit", "Metaspace"}


def load_segmenter(path: Path) -> PieceModel:
    """Its pieces have the ids that the file gives them."""
    text = files.read_text(path, limits.MAX_VOCABULARY_BYTES)
    try:
        return PieceModel(path, _model(json.loads(text)))
    except (LookupError, AttributeError, TypeError, ValueError, OverflowError, RecursionError) as e:
        raise JaxnmtError(
            f"{path}: damaged, or not made from a SentencePiece model ({e!r:.80}); "
            "put the model's original beside it"
        ) from None


def _model(tokenizer: dict[str, Any]) -> bytes:
    model = tokenizer["model"]
    steps = [*_steps(tokenizer.get("normalizer")), *_steps(tokenizer.get("pre_tokenizer"))]
    by_type = {step["type"]: step for step in steps}
    for step in steps:
        replaces_text = step["type"] == "Replace" and step["pattern"] != {"Regex": " {2,}"}
        if step["type"] not in _STEPS or replaces_text:
            raise ValueError(f"it has a step of type {step['type']}")

    vocabulary = model["vocab"]
    if isinstance(vocabulary, dict):  # BPE merges in the order of the ids
        if sorted(vocabulary.values()) != list(range(len(vocabulary))):
            raise ValueError("its ids have gaps")
        vocabulary = sorted(((x, -i) for x, i in vocabulary.items()), key=lambda x: -x[1])
    kinds = {x["content"]: _CONTROL for x in tokenizer["added_tokens"] if x["special"]}
    kinds["<unk>"] = _UNKNOWN
    has_bytes = bool(model.get("byte_fallback"))

    def piece(text: str, score: float) -> bytes:
        kind = _BYTE if has_bytes and _BYTE_PIECE.fullmatch(text) else kinds.get(text, _NORMAL)
        return _field(1, _field(1, text.encode()) + _field(2, float(score)) + _field(3, kind))

    table = by_type.get("Precompiled", {}).get("precompiled_charsmap") or ""
    spaces = by_type["Metaspace"]
    has_prefix = spaces.get("add_prefix_space", True) and spaces.get("prepend_scheme") != "never"
    squeezes = "Replace" in by_type or "WhitespaceSplit" in by_type
    kind = model.get("type") or ("BPE" if "merges" in model else "Unigram")
    trainer = _field(3, _MODEL_TYPES[kind]) + _field(35, has_bytes)
    normaliser = _field(2, base64.b64decode(table)) + _field(3, has_prefix) + _field(4, squeezes)
    return b"".join([*(piece(*x) for x in vocabulary), _field(2, trainer), _field(3, normaliser)])


def _steps(step: dict[str, Any] | None) -> list[dict[str, Any]]:
    if step and step["type"] == "Sequence":
        return step.get("normalizers") or step.get("pretokenizers") or []
    return [step] if step else []


def _field(number: int, value: bytes | float | int) -> bytes:
    """As protobuf writes it."""
    if isinstance(value, bytes):
        return _varint(number << 3 | 2) + _varint(len(value)) + value
    if isinstance(value, float):
        return _varint(number << 3 | 5) + struct.pack("<f", value)
    return _varint(number << 3) + _varint(value)


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)

"""A SentencePiece model, safe from damaged files and from text that is not valid Unicode."""

import re
from collections.abc import Iterable
from pathlib import Path

import sentencepiece

from jaxnmt.errors import JaxnmtError

WORD_START = "▁"

_NORMALISER_FIELD = 0x1A
_SURROGATE = re.compile("[\ud800-\udfff]")


def is_sentencepiece(data: bytes) -> bool:
    """Whether the data starts with a protobuf message of a piece and its score."""
    return len(data) > 4 and data[0] == data[2] == 0x0A and data[4 + data[3] :][:1] == b"\x15"


def is_whole(data: bytes) -> bool:
    """Whether a model has its normaliser, which follows the pieces.

    Protobuf marks no end, so a file that is cut off between two pieces loads without complaint.
    """
    at = 0
    while at < len(data) and data[at] != _NORMALISER_FIELD:
        length, at = _varint(data, at + 1)
        at += length
    return at < len(data)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The number at this place, and the place after it."""
    value = 0
    for count, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, at + count + 1
    return 0, len(data)


class PieceModel:
    def __init__(self, path: Path, data: bytes) -> None:
        self.path = path
        try:
            self._model = sentencepiece.SentencePieceProcessor(model_proto=data)
            # Loading does not check that the model's texts are UTF-8. Reading them does.
            self.pieces = self._model.id_to_piece(list(range(self._model.get_piece_size())))
            self._model.decode([self._model.unk_id()])
        except (RuntimeError, OSError, ValueError):
            raise JaxnmtError(f"{path}: a damaged or cut-off SentencePiece model") from None
        self.eos, self.unk = self._model.eos_id(), self._model.unk_id()

    def split(self, line: str) -> list[str]:
        try:
            return self._model.encode_as_pieces(_encodable(line))
        except UnicodeDecodeError:
            raise JaxnmtError(f"{self.path}: its normalisation table is damaged") from None

    def encode(self, line: str) -> list[int]:
        return self._model.encode(_encodable(line))

    def ids(self, pieces: Iterable[str]) -> list[int]:
        return self._model.piece_to_id([_encodable(piece) for piece in pieces])

    def join(self, tokens: Iterable[str]) -> str:
        pieces = [_encodable(token) for token in tokens]
        # SentencePiece copies a piece that it does not know, word-boundary mark and all.
        for index, i in enumerate(self.ids(pieces)):
            if i == self.unk:
                piece = pieces[index] if index else pieces[index].removeprefix(WORD_START)
                pieces[index] = piece.replace(WORD_START, " ")
        return self._model.decode_pieces(pieces).replace("\n", " ") if pieces else ""

    def decode(self, ids: list[int]) -> str:
        return self._model.decode(ids).replace("\n", " ") if ids else ""

    def commonest(self, count: int) -> list[str]:
        """The first pieces that stand for text. SentencePiece lists the likeliest first."""
        model = self._model
        kinds = (model.is_control, model.is_unknown, model.is_byte, model.is_unused)
        ordinary = (p for i, p in enumerate(self.pieces) if not any(is_(i) for is_ in kinds))
        return [piece for piece, _ in zip(ordinary, range(count), strict=False)]


def _encodable(text: str) -> str:
    return text if text.isascii() else _SURROGATE.sub("\ufffd", text)

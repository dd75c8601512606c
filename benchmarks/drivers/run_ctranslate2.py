"""CTranslate2, on pieces of Marian's or on the raw text of a T5 or NLLB folder.

convert FOLDER TARGET PRECISION
marian|t5|t5-one-by-one|nllb MODEL BEAM WORKERS
"""

import functools
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.drivers.one_by_one import time_each

if sys.argv[1] != "convert":  # or it would import them, for its converters, and start slowly
    sys.modules.update(torch=None, transformers=None)  # type: ignore[call-overload]

import ctranslate2

_SEGMENTER = "pieces.spm"


class MarianConverter(ctranslate2.converters.MarianConverter):
    """With Marian's own positions, whose slowest wave the stock converter makes a little faster."""

    def _load(self) -> Any:
        spec = super()._load()
        for stack in spec.encoder, spec.decoder:
            count, width = stack.position_encodings.encodings.shape
            angles = np.outer(np.arange(count), np.geomspace(1, 1e-4, width // 2))
            table = np.concatenate([np.sin(angles), np.cos(angles)], axis=1)
            stack.position_encodings.encodings = table.astype(np.float32)
        return spec


class FolderConverter(ctranslate2.converters.TransformersConverter):
    """With the slow tokenizer, which takes any SentencePiece model."""

    def load_tokenizer(self, kind: Any, folder: str, **options: Any) -> Any:
        return kind.from_pretrained(folder, use_fast=False, **options)


def convert(source: str, target: str, precision: str) -> None:
    segmenter = next(Path(source).glob("*.model"), None)
    marian = functools.partial(MarianConverter, f"{source}/model.npz", [f"{source}/vocab.yml"])
    converter = FolderConverter(source) if segmenter else marian()
    converter.convert(target, quantization=precision, force=True)
    if segmenter:
        shutil.copy(segmenter, Path(target, _SEGMENTER))


class Engine:
    def __init__(self, model: str, beam: int, workers: int, *, threads: int = 1) -> None:
        self._model, self._beam = model, beam
        self._translator = ctranslate2.Translator(
            model, inter_threads=workers, intra_threads=threads
        )

    def marian(self, lines: Iterable[str]) -> list[str]:
        """Writes as many tokens as the longest source has, with its end-of-sentence."""
        sources = [line.split() for line in lines]
        return list(map(" ".join, self._search(sources, 1 + max(map(len, sources)))))

    def t5(self, lines: Iterable[str]) -> list[str]:
        sources = [[*self._pieces(f"translate English to German: {x}"), "</s>"] for x in lines]
        return list(map(self._text, self._search(sources, 300)))

    def nllb(self, lines: Iterable[str]) -> list[str]:
        """Writes its language, and as many words as the longest source has."""
        sources = [["eng_Latn", *self._pieces(line), "</s>"] for line in lines]
        opening = [["deu_Latn"]] * len(sources)
        found = self._search(sources, max(map(len, sources)) - 1, target_prefix=opening)
        return list(map(self._text, found))

    def _search(self, sources: list[list[str]], most: int, **options: Any) -> list[list[str]]:
        options |= {"beam_size": self._beam, "max_batch_size": 100 // self._beam}
        results = self._translator.translate_batch(sources, max_decoding_length=most, **options)
        return [result.hypotheses[0] for result in results]

    @functools.cached_property
    def _segmenter(self) -> Any:
        import sentencepiece

        return sentencepiece.SentencePieceProcessor(str(Path(self._model, _SEGMENTER)))

    def _pieces(self, line: str) -> list[str]:
        return self._segmenter.encode(line, out_type=str)

    def _text(self, pieces: list[str]) -> str:
        """Without the tokens that are no pieces."""
        ids = self._segmenter.piece_to_id(pieces)
        return self._segmenter.decode([i for i in ids if not self._segmenter.is_unknown(i)])


def translate(kind: str, model: str, beam: str, workers: str) -> None:
    if kind == "t5-one-by-one":
        engine = Engine(model, int(beam), 1, threads=int(workers))
        time_each(lambda line: engine.t5([line])[0])
        return
    lines = sys.stdin.buffer.read().decode().split("\n")[:-1]
    translations = getattr(Engine(model, int(beam), int(workers)), kind)(lines)
    sys.stdout.buffer.write("".join(f"{line}\n" for line in translations).encode())


if __name__ == "__main__":
    if sys.argv[1] == "convert":
        convert(*sys.argv[2:])
    else:
        translate(*sys.argv[1:])

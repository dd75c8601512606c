"""CTranslate2: `convert SOURCE TARGET PRECISION`, or `translate MODEL BEAM WORKERS`."""

import sys
from typing import Any

import ctranslate2
import numpy as np


class Converter(ctranslate2.converters.MarianConverter):
    """With Marian's own positions, whose slowest wave the stock converter makes a little faster."""

    def _load(self) -> Any:
        spec = super()._load()
        for stack in spec.encoder, spec.decoder:
            count, width = stack.position_encodings.encodings.shape
            angles = np.outer(np.arange(count), np.geomspace(1, 1e-4, width // 2))
            table = np.concatenate([np.sin(angles), np.cos(angles)], axis=1)
            stack.position_encodings.encodings = table.astype(np.float32)
        return spec


def convert(source: str, target: str, precision: str) -> None:
    converter = Converter(f"{source}/model.npz", [f"{source}/vocab.yml"])
    converter.convert(target, quantization=precision, force=True)


def translate(model: str, beam: str, workers: str) -> None:
    """Writes as many tokens as the longest source has, with its end-of-sentence."""
    sources = [line.split() for line in sys.stdin]
    translator = ctranslate2.Translator(model, inter_threads=int(workers), intra_threads=1)
    results = translator.translate_batch(
        sources,
        beam_size=int(beam),
        max_batch_size=100 // int(beam),
        max_decoding_length=1 + max(map(len, sources)),
    )
    sys.stdout.writelines(" ".join(result.hypotheses[0]) + "\n" for result in results)


if __name__ == "__main__":
    (convert if sys.argv[1] == "convert" else translate)(*sys.argv[2:])

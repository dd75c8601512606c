"""Random models whose every translation is as long as its source, so that engines do equal work.

python -m benchmarks.synthetic NAME DIRECTORY
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.common import CHECKOUT

SENTENCE_WORDS = 19

MODELS: dict[str, dict[str, object]] = {
    "mlstm": {
        "type": "s2s",
        "enc-cell": "mlstm",
        "dec-cell": "mlstm",
        "dim-vocabs": [30_000] * 2,
        "dim-emb": 256,
        "dim-rnn": 256,
    },
    "wmt16": {"type": "amun", "dim-vocabs": [85_000] * 2, "dim-emb": 500, "dim-rnn": 1024},
}


def made(name: str, work: Path) -> Path:
    """The config of one of `MODELS`, or the folder of "nllb". Another process makes it, once."""
    path = work.absolute() / (f"{name}.yml" if name in MODELS else name)
    if not path.exists():
        command = [sys.executable, "-m", "benchmarks.synthetic", name, str(path.parent)]
        subprocess.run(command, cwd=CHECKOUT, check=True)
    return path


def write_recurrent(name: str, directory: Path) -> None:
    """Its config file, NAME.yml, is written last."""
    from jaxnmt.formats import marian_architecture, save_model
    from jaxnmt.model.families import weight_shapes  # JAX, which `sentences` can do without

    architecture = marian_architecture(MODELS[name])
    rng = np.random.default_rng(0)
    weights = {}
    for key, shape in weight_shapes(architecture).items():
        deviation = shape[0] ** -0.5 if key.endswith("/kernel") else 0.3
        weights[key] = rng.standard_normal(shape, np.float32) * np.float32(deviation)
    weights["output_bias"][0] = -1000  # the end of sentence is never chosen
    save_model(directory / f"{name}.npz", architecture, weights)

    words = ["</s>", "<unk>", *(f"w{i}" for i in range(2, architecture.target_vocab_size))]
    (directory / f"{name}.vocab").write_text("".join(f"{word}\n" for word in words))
    config = directory / f"{name}.yml"
    config.write_text(
        f"relative-paths: true\nmodels: [{name}.npz]\nvocabs: [{name}.vocab, {name}.vocab]\n"
        "max-length-factor: 1\n"
    )


def write_nllb(name: str, directory: Path) -> None:
    """A Hugging Face folder of NLLB-600M's size, with weights as transformers starts them."""
    import sentencepiece

    from jaxnmt.formats import save_huggingface_model
    from jaxnmt.formats.huggingface.bart import M2M_100
    from jaxnmt.formats.metadata import Metadata
    from jaxnmt.model.families import weight_shapes

    architecture = M2M_100.from_config(Metadata({"vocab_size": 256_206}))
    rng = np.random.default_rng(0)
    weights = {
        key: rng.standard_normal(shape, np.float32) * np.float32(0.02) + key.endswith("/scale")
        for key, shape in weight_shapes(architecture).items()
    }
    (folder := directory / "unfinished").mkdir(exist_ok=True)
    save_huggingface_model(folder, architecture, weights)
    (folder / "tokenizer_config.json").write_text(json.dumps({"tokenizer_class": "NllbTokenizer"}))
    with (folder / "sentencepiece.bpe.model").open("wb") as file:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=(f"w{i}" for i in range(255_997)),
            model_writer=file,
            model_type="word",
            vocab_size=256_000,
            character_coverage=1,
            minloglevel=2,
        )
    folder.rename(directory / name)


def sentences(count: int, seed: int) -> list[str]:
    ids = np.random.default_rng(seed).integers(2, 30_000, (count, SENTENCE_WORDS))
    return [" ".join(f"w{i}" for i in row) for row in ids]


if __name__ == "__main__":
    (write_recurrent if sys.argv[1] in MODELS else write_nllb)(sys.argv[1], Path(sys.argv[2]))

"""Random models whose every translation is as long as its source, so that engines do equal work.

python -m benchmarks.synthetic NAME DIRECTORY
"""

import sys
from pathlib import Path

import numpy as np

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


def write_model(name: str, directory: Path) -> None:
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


def sentences(count: int, seed: int) -> list[str]:
    ids = np.random.default_rng(seed).integers(2, 30_000, (count, SENTENCE_WORDS))
    return [" ".join(f"w{i}" for i in row) for row in ids]


if __name__ == "__main__":
    write_model(sys.argv[1], Path(sys.argv[2]))

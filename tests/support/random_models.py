"""Small architectures with random weights, for tests that need no trained model."""

import numpy as np

from jaxnmt.formats import marian_architecture
from jaxnmt.model.families import weight_shapes


def tiny(**options):
    """A Marian architecture of toy size. Keywords are its options, with `_` for `-`."""
    defaults = {"type": "s2s", "dim-vocabs": [29, 29], "dim-emb": 8, "dim-rnn": 12}
    return marian_architecture(defaults | {k.replace("_", "-"): v for k, v in options.items()})


ARCHITECTURES = {
    "gru": tiny(dim_vocabs=[23, 29]),
    "gru-tied": tiny(tied_embeddings_all=True, layer_normalization=True),
    "lstm": tiny(enc_cell="lstm", dec_cell="lstm", tied_embeddings=True),
    "mlstm": tiny(enc_cell="mlstm", dec_cell="mlstm", tied_embeddings_src=True),
    "mlstm-gru": tiny(enc_cell="mlstm", dec_cell="mlstm", dec_cell_2="gru"),
    "deep": tiny(
        enc_type="alternating",
        enc_depth=2,
        enc_cell_depth=2,
        dec_depth=2,
        dec_cell_base_depth=3,
        skip=True,
        layer_normalization=True,
    ),
    "nematus": tiny(
        type="nematus", enc_cell_depth=2, dec_cell_base_depth=3, layer_normalization=True
    ),
}


def random_weights(architecture, seed=0):
    """No bias is zero and no gain is one, so that every weight matters."""
    rng = np.random.default_rng(seed)
    weights = {}
    for name, shape in sorted(weight_shapes(architecture).items()):
        is_kernel = name.endswith("/kernel")
        deviation = 1.5 * shape[0] ** -0.5 if is_kernel else 1.0 if "embedding" in name else 0.3
        mean = 1.0 if name.endswith("/scale") else 0.0
        weights[name] = rng.normal(mean, deviation, shape).astype(np.float32)
    return weights

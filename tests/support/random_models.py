"""Small architectures with random weights, for tests that need no trained model."""

import dataclasses

import numpy as np

from jaxnmt.formats import marian_architecture
from jaxnmt.model.families import weight_shapes
from jaxnmt.model.transformer.architecture import (
    LearnedPositions,
    RelativePositions,
    Stack,
    TransformerArchitecture,
)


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


def tiny_transformer(**changes):
    stack = Stack(layers=(0, 1), heads=2, hidden=(20,))
    return dataclasses.replace(TransformerArchitecture(23, 29, 12, stack, stack), **changes)


TRANSFORMERS = {
    "post-norm": tiny_transformer(activation="swish", tie_output=True),
    "student": tiny_transformer(history="ssru", source_vocab_size=29, tie_source=True, guided=True),
    "pre-norm": tiny_transformer(
        decoder=Stack(layers=(0, 0, 2), heads=3, hidden=(7, 9)),
        activation="gelu",
        before="n",
        after="a",
        before_stack="n",
        after_stack="an",
        alignment_layer=1,
    ),
    "odd": tiny_transformer(
        encoder=Stack(layers=(0,), heads=1, hidden=()),
        history="ssru",
        after="na",
        attention_projection=False,
        ssru_projection=True,
        epsilon=0.1,
        scale_embeddings=False,
        slowest_position_wave="approached",
        start_word=28,
        first_position=2,
    ),
    "relative": tiny_transformer(
        decoder=Stack(layers=(0, 1, 2), heads=3, hidden=(20,)),
        activation="gelu-tanh",
        before="n",
        after="a",
        after_stack="n",
        positions=RelativePositions(buckets=8, max_distance=5),
        norm="rms",
        gated=True,
        head_width=5,
        scale_attention=False,
        scale_output=True,
        biases=False,
        output_bias=False,
        outliers=True,
    ),
    "learned": tiny_transformer(positions=LearnedPositions(9), first_position=2, before="nn"),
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

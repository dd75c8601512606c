"""The config.json of a `MarianMTModel`, to and from a `TransformerArchitecture`."""

import reprlib
from collections.abc import Mapping

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.metadata import Metadata
from jaxnmt.formats.transformer.marian_options import check_width
from jaxnmt.model.transformer.architecture import Activation, Stack, TransformerArchitecture

CONFIG_NAME = "config.json"
START_KEY = "decoder_start_token_id"

_CLASS = "MarianMTModel"
_ACTIVATIONS: dict[str, Activation] = {
    "gelu": "gelu",
    "relu": "relu",
    "swish": "swish",
    "silu": "swish",
}
# Each changes the network unless it has this value. Most date from when the class was BART's.
_FIXED = {
    "normalize_before": False,
    "normalize_embedding": False,
    "add_final_layer_norm": False,
    "do_blenderbot_90_layernorm": False,
    "static_position_embeddings": True,
    "tie_encoder_decoder": False,
}


def from_config(config: Metadata) -> TransformerArchitecture:
    """The network that transformers builds, with its defaults."""
    _check_class(config)
    for key, value in _FIXED.items():
        config.only(key, value)
    config = config.over({"share_encoder_decoder_embeddings": True, "tie_word_embeddings": True})
    width = config.size("d_model", 1024)

    def stack(side: str) -> Stack:
        heads = config.size(f"{side}_attention_heads", 16)
        check_width(width, heads, "d_model", f"{side}_attention_heads")
        layers = tuple(range(config.depth(f"{side}_layers", 12)))
        return Stack(layers, heads, (config.size(f"{side}_ffn_dim", 4096),))

    shared = config.flag("share_encoder_decoder_embeddings")
    source_words = config.size("vocab_size", 58101)
    target_words = source_words if shared else config.size("decoder_vocab_size", source_words)
    start = config.get(START_KEY, 58100)
    is_word = type(start) is int and 0 <= start < target_words
    config.require(START_KEY, is_word, f"one of the {target_words:,} target ids")
    return TransformerArchitecture(
        source_vocab_size=source_words,
        target_vocab_size=target_words,
        width=width,
        encoder=stack("encoder"),
        decoder=stack("decoder"),
        activation=_ACTIVATIONS[config.supported("activation_function", tuple(_ACTIVATIONS))],
        tie_source=shared,
        tie_output=config.flag("tie_word_embeddings"),
        epsilon=1e-5,
        scale_embeddings=config.flag("scale_embedding"),
        slowest_position_wave="approached",
        start_word=start,
    )


def can_hold(architecture: TransformerArchitecture) -> bool:
    """Whether a config describes exactly this network."""
    if architecture.start_word is None:
        return False
    return from_config(Metadata(_nearest(architecture))) == architecture


def to_config(
    architecture: TransformerArchitecture, kept: Mapping[str, object]
) -> dict[str, object]:
    """`kept` supplies what is no part of the architecture, such as dropout and special ids."""
    if not can_hold(architecture):
        raise JaxnmtError("Hugging Face's format cannot hold this Transformer")
    stored_as = {key: "float32" for key in ("dtype", "torch_dtype") if key in kept}
    return {"pad_token_id": architecture.start_word, **kept, **stored_as, **_nearest(architecture)}


def _nearest(a: TransformerArchitecture) -> dict[str, object]:
    config: dict[str, object] = {
        "model_type": "marian",
        "architectures": [_CLASS],
        "vocab_size": a.source_vocab_size,
        "decoder_vocab_size": a.target_vocab_size,
        "d_model": a.width,
        "activation_function": a.activation,
        "scale_embedding": a.scale_embeddings,
        "share_encoder_decoder_embeddings": a.tie_source,
        "tie_word_embeddings": a.tie_output,
        START_KEY: a.start_word,
    }
    for side, stack in (("encoder", a.encoder), ("decoder", a.decoder)):
        config[f"{side}_layers"] = len(stack.layers)
        config[f"{side}_attention_heads"] = stack.heads
        config[f"{side}_ffn_dim"] = max(stack.hidden, default=a.width)
    return config


def _check_class(config: Metadata) -> None:
    classes = config.get("architectures") or [_CLASS]
    config.require("architectures", isinstance(classes, list), "a list")
    model_type = config.get("model_type", "marian")
    # The same weights may have been saved by TFMarianMTModel or FlaxMarianMTModel.
    if model_type != "marian" or not any(str(name).endswith(_CLASS) for name in classes):
        found = reprlib.repr(classes[0] if model_type == "marian" else model_type)
        raise JaxnmtError(f"Hugging Face models of type {found} are not supported, only {_CLASS}")

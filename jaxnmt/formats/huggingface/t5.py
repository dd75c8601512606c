"""T5 (Raffel et al. 2020), and its version 1.1, whose layers flan-t5 and MADLAD-400 have."""

from jaxnmt.formats.huggingface.family import (
    START_KEY,
    Family,
    activation,
    activation_name,
    word_id,
)
from jaxnmt.formats.metadata import Metadata
from jaxnmt.formats.weight_map import Part, WeightMap, under
from jaxnmt.model.transformer.architecture import RelativePositions, Stack, TransformerArchitecture

SCALE_KEY = "scale_decoder_outputs"
"""From transformers 5, which says that every T5 is tied, and keeps here what that used to mean."""

_BUCKETS, _DISTANCE = "relative_attention_num_buckets", "relative_attention_max_distance"


def _from_config(config: Metadata) -> TransformerArchitecture:
    config = config.over({"tie_word_embeddings": True, "layer_norm_epsilon": 1e-6})
    tied, kind = config.flag("tie_word_embeddings"), config.get("feed_forward_proj", "relu")
    config.require("feed_forward_proj", isinstance(kind, str), "text")
    # These follow from the keys above, but transformers believes them where they are written.
    implied = {
        "is_gated_act": kind.startswith("gated-"),
        "dense_act_fn": "gelu_new" if kind == "gated-gelu" else kind.removeprefix("gated-"),
        SCALE_KEY: tied,
    }
    config = config.over(implied)
    words, depth = config.size("vocab_size", 32128), config.depth("num_layers", 6)
    heads, hidden = config.size("num_heads", 8), (config.size("d_ff", 2048),)
    return TransformerArchitecture(
        source_vocab_size=words,
        target_vocab_size=words,
        width=config.size("d_model", 512),
        encoder=Stack(tuple(range(depth)), heads, hidden),
        decoder=Stack(tuple(range(config.depth("num_decoder_layers", depth))), heads, hidden),
        activation=activation(config, "dense_act_fn", "relu"),
        before="n",
        after="a",
        after_stack="n",
        tie_source=True,
        tie_output=tied,
        epsilon=config.number("layer_norm_epsilon", below=1),
        scale_embeddings=False,
        start_word=word_id(config, START_KEY, config.get("pad_token_id", 0), words),
        positions=_positions(config),
        norm="rms",
        gated=config.flag("is_gated_act"),
        head_width=config.size("d_kv", 64),
        scale_attention=False,
        scale_output=config.flag(SCALE_KEY),
        biases=False,
        output_bias=False,
        outliers=True,
    )


def _positions(config: Metadata) -> RelativePositions:
    buckets, distance = config.size(_BUCKETS, 32), config.size(_DISTANCE, 128)
    config.require(_BUCKETS, buckets >= 4, "at least 4")
    config.require(_DISTANCE, distance > buckets // 2, f"over half of {_BUCKETS}")
    return RelativePositions(buckets, distance)


def _to_config(a: TransformerArchitecture) -> dict[str, object]:
    name = activation_name(a.activation)
    config: dict[str, object] = {
        "vocab_size": a.target_vocab_size,
        "d_model": a.width,
        "d_kv": a.head_width,
        "d_ff": max(a.encoder.hidden, default=a.width),
        "num_heads": a.encoder.heads,
        "num_layers": len(a.encoder.layers),
        "num_decoder_layers": len(a.decoder.layers),
        "feed_forward_proj": f"gated-{name}".replace("gelu_new", "gelu") if a.gated else name,
        "is_gated_act": a.gated,
        "dense_act_fn": name,
        "layer_norm_epsilon": a.epsilon,
        "tie_word_embeddings": a.tie_output,
        SCALE_KEY: a.tie_output,  # or transformers 4 and 5 would disagree
        START_KEY: a.start_word,
    }
    if isinstance(a.positions, RelativePositions):
        config |= {_BUCKETS: a.positions.buckets, _DISTANCE: a.positions.max_distance}
    return config


def _weight_map(a: TransformerArchitecture) -> WeightMap:
    assert isinstance(a.positions, RelativePositions)
    weights: WeightMap = {}
    for side, words, stack in (("encoder", "source", a.encoder), ("decoder", "target", a.decoder)):
        table = f"{side}.block.0.layer.0.SelfAttention.relative_attention_bias.weight"
        weights[f"{words}_positions/table"] = [Part(table, (a.positions.buckets, stack.heads))]
        weights[f"{side}/norm_after/scale"] = [Part(f"{side}.final_layer_norm.weight", (a.width,))]
        for index in stack.layers:
            block = _block(a, side, stack, f"{side}.block.{index}")
            weights |= under(f"{side}/layers/{index}", block)
    return weights


def _block(a: TransformerArchitecture, side: str, stack: Stack, prefix: str) -> WeightMap:
    def sublayer(number: int, kind: str, inner: int, maps: dict[str, list[str]]) -> WeightMap:
        """The last of the `maps` leads back from the `inner` width, and the others to it."""
        path = f"{prefix}.layer.{number}"
        weights = {"norm_before/scale": [Part(f"{path}.layer_norm.weight", (a.width,))]}
        for place, (ours, theirs) in enumerate(maps.items(), 1):
            shape = (inner, a.width) if place == len(maps) else (a.width, inner)
            parts = [Part(f"{path}.{kind}.{x}.weight", shape, transposed=True) for x in theirs]
            weights[f"{ours}/kernel"] = parts
        return weights

    width, (hidden,), decodes = a.attention_width(stack), stack.hidden, side == "decoder"
    own = sublayer(0, "SelfAttention", width, {"qkv": ["q", "k", "v"], "out": ["o"]})
    weights = under("history" if decodes else "attention", own)
    if decodes:
        maps = {"query": ["q"], "key_value": ["k", "v"], "out": ["o"]}
        weights |= under("context", sublayer(1, "EncDecAttention", width, maps))
    maps = {"maps/0": ["wi_0", "wi_1"] if a.gated else ["wi"], "maps/1": ["wo"]}
    return weights | under("feed_forward", sublayer(1 + decodes, "DenseReluDense", hidden, maps))


T5 = Family(
    ("T5ForConditionalGeneration", "T5WithLMHeadModel"),
    "",
    _from_config,
    _to_config,
    _weight_map,
    lambda a, tensors: ["decoder.block.0.layer.1.EncDecAttention.relative_attention_bias.weight"],
)

"""`jaxnmt info`."""

from collections.abc import Sequence
from pathlib import Path

from decode import streams
from decode.invocation import Invocation
from jaxnmt.config.merging import vocabs_beside
from jaxnmt.formats import ModelFile, load_model
from jaxnmt.model.recurrent.architecture import Layer


def run(invocation: Invocation) -> int:
    vocabs = invocation.options.model.vocabs
    models = (load_model(path, cells=cells) for path, cells in invocation.settings.cells_by_model)
    streams.show("\n\n".join(_describe(model, vocabs) for model in models))
    return 0


def _describe(model: ModelFile, vocabs: Sequence[Path]) -> str:
    shape = model.architecture
    sources = zip(shape.source_vocab_sizes, shape.source_embedding_widths, strict=True)
    tied = ["source"] * shape.tie_source + ["output layer"] * shape.tie_output
    vocabs = vocabs or model.vocabs or vocabs_beside(model.path)
    rows = [
        ("model", str(model.path)),
        ("format", model.description),
        ("parameters", f"{sum(weight.size for weight in model.weights.values()):,}"),
        *(("source", f"{size:,} words, embedding {width}") for size, width in sources),
        ("target", f"{shape.target_vocab_size:,} words, embedding {shape.target_embedding_width}"),
        ("tied to target", ", ".join(tied) or "nothing"),
        *(("encoder", _stack(stack)) for stack in shape.encoder_stacks),
        *([("above encoders", _stack(shape.encoder_top))] if shape.encoder_top else []),
        ("decoder", _stack(shape.decoder)),
        ("deep context", "yes" if shape.deep_context else "no"),
        ("layer norm", shape.norm or "none"),
        ("direction", "right-left" if shape.right_left else "left-right"),
        ("vocabularies", " ".join(map(str, vocabs)) or "not named: give them with --vocabs"),
    ]
    return "\n".join(f"{name + ':':16}{value}" for name, value in rows)


def _stack(layers: Sequence[Layer]) -> str:
    return ", then ".join(
        f"{'+'.join(cell.kind for cell in layer.cells)} {layer.width}"
        + " backward" * layer.reverse
        + " with skip" * layer.residual
        for layer in layers
    )

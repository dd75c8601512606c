"""`jaxnmt info`."""

import math
from collections.abc import Iterator, Sequence

from decode import streams
from decode.invocation import Invocation
from jaxnmt.config.options import ModelOptions
from jaxnmt.errors import JaxnmtError, printable
from jaxnmt.formats import ModelFile, load_model
from jaxnmt.loading.parts import read_vocabularies, text_files
from jaxnmt.model.recurrent.architecture import Layer, RecurrentArchitecture
from jaxnmt.model.transformer.architecture import (
    LearnedPositions,
    RelativePositions,
    Stack,
    TransformerArchitecture,
)
from jaxnmt.text.languages import Languages

Rows = Iterator[tuple[str, str]]


def run(invocation: Invocation) -> int:
    settings = invocation.settings
    descriptions = []
    for path, cells in settings.cells_by_model:
        model = load_model(path, cells=cells, right_left=settings.right_left, compact=True)
        options = text_files(settings, model)
        rows = [*_model_rows(model), *_text_rows(options), *_language_rows(options, model)]
        descriptions.append("\n".join(f"{name + ':':16}{printable(value)}" for name, value in rows))
    streams.show("\n\n".join(descriptions))
    return 0


def _model_rows(model: ModelFile) -> Rows:
    a = model.architecture
    yield "model", str(model.path)
    yield "format", model.description
    yield "parameters", f"{sum(math.prod(weight.shape) for weight in model.weights.values()):,}"
    if isinstance(a, TransformerArchitecture):
        yield from _embedding_rows(a, [a.width], a.width)
        yield from _transformer_rows(a)
    else:
        yield from _embedding_rows(a, a.source_embedding_widths, a.target_embedding_width)
        yield from _recurrent_rows(a)
    yield "direction", "right-left" if a.right_left else "left-right"


def _embedding_rows(
    a: RecurrentArchitecture | TransformerArchitecture, sources: Sequence[int], target: int
) -> Rows:
    for size, width in zip(a.source_vocab_sizes, sources, strict=True):
        yield "source", f"{size:,} words, embedding {width}"
    yield "target", f"{a.target_vocab_size:,} words, embedding {target}"
    tied = ["source"] * a.tie_source + ["output layer"] * a.tie_output
    yield "tied to target", ", ".join(tied) or "nothing"


def _transformer_rows(a: TransformerArchitecture) -> Rows:
    def layers(stack: Stack, kind: str) -> str:
        tied = stack.layers != stack.distinct_layers
        sharing = f" (sharing as {' '.join(str(layer + 1) for layer in stack.layers)})" * tied
        widths = " x ".join(map(str, stack.hidden))
        feed_forward = f"{widths} {'gated ' * a.gated}{a.activation}" if stack.hidden else "linear"
        count = f"{len(stack.layers)} x {kind}{sharing}"
        heads = f"{stack.heads} heads" + (f" of {a.head_width}" if a.head_width else "")
        return f"{count}, {heads}, feed-forward {feed_forward}"

    yield "encoder", layers(a.encoder, "self-attention")
    yield "decoder", layers(a.decoder, a.history)
    places = {
        "of embeddings": a.before_stack,
        "before sublayers": a.before,
        "after sublayers": a.after,
        "after stacks": a.after_stack,
    }
    normalised = ", ".join(place for place in places if "n" in places[place])
    yield "RMS norm" if a.norm == "rms" else "layer norm", normalised or "none"
    match a.positions:
        case LearnedPositions():
            yield "positions", f"learned, for at most {a.max_tokens:,} tokens"
        case RelativePositions(buckets, distance):
            yield "positions", f"relative, in {buckets} buckets up to a distance of {distance}"
        case None:
            yield "positions", "sinusoids"
    yield "alignments", f"decoder layer {a.alignment_layer % len(a.decoder.layers) + 1}, first head"
    if pooled := a.pooled_layers:
        yield "best alignment", f"all heads, from decoder layer {pooled[0] + 1} on"


def _recurrent_rows(a: RecurrentArchitecture) -> Rows:
    def layers(stack: Sequence[Layer]) -> str:
        return ", then ".join(
            f"{'+'.join(cell.kind for cell in layer.cells)} {layer.width}"
            + " backward" * layer.reverse
            + " with skip" * layer.residual
            for layer in stack
        )

    for stack in a.encoder_stacks:
        yield "encoder", layers(stack)
    if a.encoder_top:
        yield "above encoders", layers(a.encoder_top)
    yield "decoder", layers(a.decoder)
    yield "deep context", "yes" if a.deep_context else "no"
    yield "layer norm", a.norm or "none"


def _text_rows(options: ModelOptions) -> Rows:
    yield "vocabularies", " ".join(map(str, options.vocabs)) or "not named: give them with --vocabs"
    if options.segmenters:
        yield "segmenters", " ".join(map(str, options.segmenters))
    if options.text_rules:
        yield "text rules", options.text_rules
    if options.shortlist:
        yield "shortlist", str(options.shortlist.path)


def _language_rows(options: ModelOptions, model: ModelFile) -> Rows:
    try:
        languages = read_vocabularies(options, model)[1] if options.vocabs else Languages()
    except JaxnmtError as error:  # the model is still worth describing
        yield "languages", f"not known: {error}"
        return
    if languages.sources == languages.targets != ():
        yield "--from, --to", " ".join(languages.targets)
        return
    for flag, codes in ("--from", languages.sources), ("--to", languages.targets):
        if codes:
            yield flag, " ".join(codes)

"""What a bulk job knows its model by: its architectures, spelled out, and its files' content.

Shards store this digest, so for a model that a release could run it must never change.
"""

import dataclasses
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxnmt import files
from jaxnmt.model.architecture import Architecture
from jaxnmt.model.recurrent.architecture import Cell, Layer, RecurrentArchitecture
from jaxnmt.model.transformer.architecture import Stack, TransformerArchitecture

# Each part's name in the digest, and the fields that it always has there. Add nothing: any other
# field that takes part in equality counts wherever it differs from its default.
_FIXED: dict[type, tuple[str, str]] = {
    Cell: ("Cell", "kind bias norm"),
    Layer: ("Layer", "cells width reverse residual"),
    RecurrentArchitecture: (
        "Architecture",
        "source_vocab_sizes source_embedding_widths target_vocab_size target_embedding_width "
        "encoder_stacks decoder encoder_top deep_context norm start_memory tie_source tie_output "
        "right_left",
    ),
    Stack: ("Stack", "layers heads hidden"),
    TransformerArchitecture: (
        "TransformerArchitecture",
        "source_vocab_size target_vocab_size width encoder decoder activation history before after "
        "before_stack after_stack attention_projection ssru_projection alignment_layer tie_source "
        "tie_output right_left epsilon scale_embeddings slowest_position_wave start_word",
    ),
}


def model_digest(architectures: Sequence[Architecture], paths: Sequence[Path]) -> str:
    digest = hashlib.sha256(_spelled(tuple(architectures)).encode())
    for path in paths:
        with files.open_binary(path) as file:
            for chunk in files.read_chunks(file, str(path)):
                digest.update(chunk)
    return digest.hexdigest()


def _spelled(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_spelled, value))}{',' * (len(value) == 1)})"
    if not dataclasses.is_dataclass(value):
        return repr(value)
    name, fixed = _FIXED.get(type(value), (type(value).__name__, ""))
    compared = (x for x in dataclasses.fields(value) if x.compare)
    chosen = {x.name for x in compared if getattr(value, x.name) != x.default}
    fields = [*fixed.split(), *sorted(chosen.difference(fixed.split()))]
    return f"{name}({', '.join(f'{x}={_spelled(getattr(value, x))}' for x in fields)})"

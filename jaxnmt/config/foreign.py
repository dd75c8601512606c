"""Marian's, Bergamot's and Amun's options that are not ours: each is either harmless or refused."""

from collections.abc import Mapping
from typing import Any

from jaxnmt.errors import JaxnmtError

# They tune those tools' internals, and change no output.
IGNORED = frozenset(
    """
    workspace skip-cost maxi-batch-sort data-threads model-mmap check-nan stat-freq
    log-time-zone log-progress log-info optimize no-reload gpu-threads use-fused-softmax
    fpga-threads fpga-devices sigterm quiet-translation check-bytearray use-legacy-batching
    """.split()  # noqa: SIM905
)

# Marian takes these from the model file, whatever the options say. So do we.
_ARCHITECTURE = frozenset(
    """
    type dim-vocabs dim-emb dim-rnn enc-type enc-cell enc-cell-depth enc-depth dec-cell
    dec-cell-base-depth dec-cell-high-depth dec-depth skip layer-normalization right-left best-deep
    tied-embeddings tied-embeddings-src tied-embeddings-all output-omit-bias factors-dim-emb
    factors-combine lemma-dependency lemma-dim-emb separator-symbol alibi version
    """.split()  # noqa: SIM905
)
_OTHER_MODELS = ("transformer-", "bert-", "comet-", "ulr")

# They would change the output, unless they are left off.
REFUSED = {
    "output-approx-knn": "use a lexical shortlist",
    "gemm-type": "use precision int8",
    "quantize-range": "use precision int8",
    "ignore-model-config": "the architecture always comes from the model",
    "interpolate-env-vars": "write the values out",
    "encryption-key-path": "decrypt the model first",
    "tsv": "give one plain file for each stream",
    "tsv-fields": "give one plain file for each stream",
    "input-types": "only plain sequences are read",
    "input-reorder": "give the streams in their order",
    "wipo": "use n-best",
    "show-weights": "the weights are in the config",
    "load-weights": "give them as weights",
    "dump-config": "jaxnmt info describes a model",
    "authors": "see the README",
    "cite": "see the README",
    "build-info": "the start-up log names the back end",
}
_HALF = ("fp16", "tensor-cores")
_OFF: tuple[Any, ...] = (None, False, "", "0", "float32", [], [0], ["0"])


def is_architecture(name: str) -> bool:
    return name in _ARCHITECTURE or name.startswith(_OTHER_MODELS)


def is_foreign(name: str) -> bool:
    return name in IGNORED or name in REFUSED or name in _HALF or is_architecture(name)


def own_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """Drops or refuses the foreign options, and renames those that we spell another way.

    Names come in with hyphens and go out with underscores.
    """
    own: dict[str, Any] = {}
    for name, value in values.items():
        if name in REFUSED:
            if value not in _OFF:
                raise JaxnmtError(f"{name} is not supported: {REFUSED[name]}")
        elif name in _HALF:
            own |= {"precision": "float16"} if value else {}
        elif name == "precision":  # Marian's is a list, of which decoding reads the first
            own.setdefault(name, value[0] if isinstance(value, list) and value else value)
        elif name == "model":
            own["models"] = value
        elif name not in IGNORED and not is_architecture(name):
            own[name.replace("-", "_")] = value
    return own

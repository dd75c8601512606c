"""Marian's, Bergamot's and Amun's options that are not ours: each is either harmless or refused."""

from collections.abc import Mapping
from typing import Any

from jaxnmt.config.kinds import unquoted
from jaxnmt.config.options import DECLARATIONS, GEMM_PRECISIONS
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
    "dump-quantmult": "each row's scale is found as it comes",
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
GEMM_FLAGS = tuple(name for name in GEMM_PRECISIONS if name != "float32")
"""Bergamot's older way to give gemm-precision: `int8shift: true`."""
# Each stands for a value of one of our options.
_SWITCHES = {
    **dict.fromkeys(["fp16", "tensor-cores"], ("precision", "float16")),
    **{name: ("gemm_precision", name) for name in GEMM_FLAGS},
}
_ALIASES = {x: name for name, each in DECLARATIONS.items() for x in each.aliases if len(x) > 1}
_OFF: tuple[Any, ...] = (None, False, "", "0", "float32", [], [0], ["0"])


def is_architecture(name: str) -> bool:
    return name in _ARCHITECTURE or name.startswith(_OTHER_MODELS)


def is_foreign(name: str) -> bool:
    return name in IGNORED or name in REFUSED or name in _SWITCHES or is_architecture(name)


def own_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """Drops or refuses the foreign options, and renames those that we spell another way.

    Names go out with underscores.
    """
    own: dict[str, Any] = {}
    switched: dict[str, Any] = {}
    for key, value in values.items():
        name = key.replace("_", "-")
        if name in REFUSED:
            if value not in _OFF:
                raise JaxnmtError(f"{name} is not supported: {REFUSED[name]}")
        elif name in _SWITCHES:
            switched.update([_SWITCHES[name]] if unquoted(value) else [])
        elif name == "precision":  # Marian's is a list, of which decoding reads the first
            own[name] = value[0] if isinstance(value, list) and value else value
        elif name not in IGNORED and not is_architecture(name):
            own[_ALIASES.get(name, name).replace("-", "_")] = value
    return own | switched

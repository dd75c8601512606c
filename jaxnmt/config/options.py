"""Every option, grouped by what it governs. Names and defaults are Marian's.

A field here is all that an option needs: it becomes a flag, a config key and a Python keyword.
"""

import dataclasses
import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from jaxnmt import limits
from jaxnmt.config.kinds import (
    LANGUAGE,
    PATH,
    SHORTLIST,
    TRUTH,
    Kind,
    ShortlistSpec,
    integer,
    one_of,
    real,
    several,
)
from jaxnmt.config.sampling import SAMPLING, Sampling
from jaxnmt.errors import JaxnmtError

BACKENDS = ("auto", "xla", "cpu", "mosaic", "triton", "triton-projection")
PRECISIONS = ("auto", "float32", "float16", "bfloat16", "int16", "int8")
TEXT_RULES = ("marian", "nematus", "opus-mt", "hugging-face")
GEMM_PRECISIONS = (
    *("float32", "int16", "int8", "int8Alpha"),
    *("int8shift", "int8shiftAlpha", "int8shiftAll", "int8shiftAlphaAll"),
)

Section = Literal[
    "model", "loading", "search", "source", "splitting", "annotations", "printing", "speed"
]
"""Flags are listed by section, and each command takes the sections that it has a use for."""


class Declaration(NamedTuple):
    kind: Kind
    section: Section | None = None  # None for an option that has no flag of its own
    help: str = ""
    aliases: tuple[str, ...] = ()
    bare: tuple[str, ...] | None = None  # the words that the flag stands for when given none


def _option(default: Any, *declaration: Any, **details: Any) -> Any:
    metadata = {"declaration": Declaration(*declaration, **details)}
    return dataclasses.field(default=default, metadata=metadata)


# fmt: off
@dataclass(frozen=True)
class ModelOptions:
    """What is loaded, and how it runs. Unlike the other groups, fixed once it is loaded."""

    models: tuple[Path, ...] = _option(
        (), several(PATH), "model", "A model's folder, hf:OWNER/NAME on Hugging Face's hub, or "
        "model files, of which several form an ensemble. Default: the bundled English-German "
        "model.", aliases=("m", "model"))
    vocabs: tuple[Path, ...] = _option(
        (), several(PATH), "model", "Source and target vocabularies. Default: those that the "
        "files beside the model name.", aliases=("v",))
    segmenters: tuple[Path, ...] = _option(
        (), several(PATH), "model", "Source and target SentencePiece models, with which "
        "vocabularies that list pieces take and give raw text. Default: those of the folder.")
    text_rules: str | None = _option(
        None, one_of(*TEXT_RULES), "model", f"Whose rules for text to follow: "
        f"{', '.join(TEXT_RULES)}. Default: the model's.")
    dialect: Literal["marian", "amun"] = _option(
        "marian", one_of("marian", "amun"), "model", "Whose defaults and output formats to use: "
        "marian or amun. Default: the config's.")
    weights: tuple[float, ...] = _option(
        (), several(real()), "loading", "Each model's weight in the ensemble. Default: 1.")
    bpe: Path | None = _option(
        None, PATH, "loading", "BPE codes to apply to the input. The output is joined again.")
    ssplit_prefix_file: Path | None = _option(
        None, PATH, "splitting", "More abbreviations that end no sentence, as Moses lists them. "
        "Implies --ssplit-mode paragraph.")
    shortlist: ShortlistSpec | None = _option(
        None, SHORTLIST, "search", "FILE [FIRST [BEST [THRESHOLD]]]: choose among the FIRST "
        "commonest words, and each source word's BEST translations in a lexical table.",
        aliases=("f", "softmax-filter"), bare=())
    precision: str = _option(  # Marian's is a list
        "auto", one_of(*PRECISIONS)._replace(many=True), "speed",
        f"{', '.join(PRECISIONS)}. Default: auto.")
    gemm_precision: str = _option(
        "float32", one_of(*GEMM_PRECISIONS), "speed", "Bergamot's. Any kind of int8 means "
        "--precision int8, if no precision is given and the C++ kernels run.")
    backend: str = _option(
        "auto", one_of(*BACKENDS), "speed", f"{', '.join(BACKENDS)}. Default: auto.")
    cpu_threads: int = _option(
        0, integer(0, 4096), "speed", "Run on so many CPU cores. Default: a GPU if there is one, "
        "or every core.", bare=("1",))
    devices: tuple[int, ...] = _option(
        (), several(integer(0, 4096)), "speed", "The GPUs to run on. Default: 0.", aliases=("d",))

    @property
    def prefers_int8(self) -> bool:
        return self.gemm_precision.startswith("int8")

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that is named."""
        single = (self.bpe, self.ssplit_prefix_file, self.shortlist and self.shortlist.path)
        return *self.models, *self.vocabs, *self.segmenters, *filter(None, single)


@dataclass(frozen=True)
class SearchOptions:
    beam_size: int = _option(
        12, integer(1, limits.MAX_BEAM_SIZE), "search", "Default: 12 (Amun: 1).", aliases=("b",))
    beam_threshold: float | None = _option(
        None, real(0, 1e6), "search", "Drop a hypothesis that is more than X below its sentence's "
        "best in summed log-probability, which is faster. Try 2. Default: none is dropped.")
    normalize: float = _option(  # Amun's is true or false
        0.0, real(-8, 8)._replace(atom=str), "search", "Rank by score / length^X. Alone: 1. "
        "Default: 0.", aliases=("n",), bare=("1",))
    word_penalty: float = _option(
        0.0, real(), "search", "Subtract X for each word from the final score.")
    max_length_factor: float = _option(
        3.0, real(0.001, limits.MAX_LENGTH_FACTOR), "search", "A translation has at most X times "
        "its source's tokens. Default: 3 (Amun: 2).", aliases=("max-length-multiple",))
    max_target_length: int = _option(
        0, integer(0, limits.MAX_TOKEN_ID), "search", "A translation also has at most N tokens. "
        "Default: no such limit, or a Hugging Face model's.")
    allow_unk: bool = _option(False, TRUTH, "search", "Allow the unknown word.", aliases=("u",))
    allow_special: bool = _option(False, TRUTH, "search", "Allow SentencePiece's control bytes.")
    min_length: int = _option(
        0, integer(0, limits.MAX_TOKEN_ID), "search", "A translation has at least N tokens, where "
        "the length limit allows.")
    no_repeat_ngram_size: int = _option(
        0, integer(0, limits.MAX_TOKEN_ID), "search", "No run of N tokens comes twice in a "
        "translation.")
    output_sampling: Sampling | None = _option(
        None, SAMPLING, "search", "full [T], topk [K [T]] or nucleus [P [T]]: draw each word at "
        "random, at temperature T, from all words, the K likeliest (10), or the likeliest that "
        "hold P of the probability (0.9). With --n-best, draws beam-size samples.", bare=("full",))
    seed: int = _option(  # in the section that every command takes, as every Marian tool has it
        0, integer(-(1 << 63), (1 << 64) - 1), "model", "Makes --output-sampling repeatable. "
        "Default: 0, which draws anew each time.")


@dataclass(frozen=True)
class TextOptions:
    source_language: str | None = _option(
        None, LANGUAGE, "model", "A code such as de or pt-BR, or a multilingual model's own. In "
        "translate it may be auto, and with no model named, --from and --to choose one and fetch "
        "it.", aliases=("from",))
    target_language: str | None = _option(None, LANGUAGE, "model", "Likewise.", aliases=("to",))
    max_length: int = _option(
        1000, integer(0, limits.MAX_SOURCE_TOKENS), "source", "A line of more tokens is left "
        "empty, with a warning. Default: 1000. (Amun: cropped to 200 words.)")
    max_length_crop: bool = _option(False, TRUTH, "source", "Crop such a line instead.")
    ssplit_mode: Literal["sentence", "paragraph", "wrapped_text"] | None = _option(
        None, one_of("sentence", "paragraph", "wrapped_text"), "splitting", "sentence: a line is "
        "one. paragraph: a line is split into sentences. wrapped_text: so is all up to a blank "
        "line. Default: no splitting.")
    max_length_break: int | None = _option(
        None, integer(0, limits.MAX_SOURCE_TOKENS), "splitting", "Translate a sentence of more "
        "tokens in parts; 0 never does. Default: 128 with --ssplit-mode.")
    no_spm_encode: bool = _option(
        False, TRUTH, "source", "The input is SentencePiece pieces already.")
    no_spm_decode: bool = _option(False, TRUTH, "printing", "Print SentencePiece pieces.")
    no_debpe: bool = _option(False, TRUTH, "printing", "Print BPE pieces.")
    replace_unk: bool = _option(
        False, TRUTH, "search", "Allow the unknown word, and print the aligned source word in its "
        "place.")


@dataclass(frozen=True)
class ResultOptions:
    scores: bool = _option(True, TRUTH)
    n_best: bool = _option(
        False, TRUTH, "printing", "Print every finished hypothesis, with its scores.")
    word_scores: bool = _option(
        False, TRUTH, "annotations", "Print each token's log-probability.")
    alignment: bool = _option(False, TRUTH)  # the flag of this name says how to print them


@dataclass(frozen=True)
class BatchOptions:
    """Zero leaves the choice to us. None of these changes a result."""

    mini_batch: int = _option(
        0, integer(0, limits.MAX_BATCH_SENTENCES), "speed", "Sentences searched at once. Default: "
        "chosen for the hardware.")
    mini_batch_words: int = _option(
        0, integer(0, 1 << 24), "speed", "Most source tokens in a batch.")
    maxi_batch: int = _option(
        0, integer(0, limits.MAX_TOKEN_ID), "speed", "Batches that are read ahead and sorted by "
        "length.")
# fmt: on


AMUN_DEFAULTS = {"beam_size": 1, "max_length_factor": 2.0, "max_length": 200}


@dataclass(frozen=True)
class Options:
    model: ModelOptions = dataclasses.field(default_factory=ModelOptions)
    search: SearchOptions = dataclasses.field(default_factory=SearchOptions)
    text: TextOptions = dataclasses.field(default_factory=TextOptions)
    results: ResultOptions = dataclasses.field(default_factory=ResultOptions)
    batch: BatchOptions = dataclasses.field(default_factory=BatchOptions)

    def updated(self, values: Mapping[str, Any]) -> Self:
        """With these options, named without their groups, checked and set. None is not a value."""
        groups = {group.name: getattr(self, group.name) for group in dataclasses.fields(self)}
        for name, value in values.items():
            if name not in DECLARATIONS:
                close = difflib.get_close_matches(name, DECLARATIONS, n=1)
                hint = f"; did you mean {close[0].replace('_', '-')}?" if close else ""
                raise JaxnmtError(f"there is no option {name.replace('_', '-')!r}{hint}")
            if value is not None:
                group, kind = _GROUPS[name], DECLARATIONS[name].kind
                parsed = kind.check(name.replace("_", "-"), value)
                groups[group] = dataclasses.replace(groups[group], **{name: parsed})
        return type(self)(**groups)


def read_text_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Options as flags and config files spell them, in the form that `Options.updated` takes."""
    return {
        name: DECLARATIONS[name].kind.read(value) if name in DECLARATIONS else value
        for name, value in values.items()
    }


_FIELDS = [(group, f) for group, x in vars(Options()).items() for f in dataclasses.fields(x)]
_GROUPS = {field.name: group for group, field in _FIELDS}
DECLARATIONS: dict[str, Declaration] = {f.name: f.metadata["declaration"] for _, f in _FIELDS}

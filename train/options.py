"""The options of a run: flags, over config files, over the defaults here."""

import dataclasses
import importlib.util
import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxnmt.cli import parsing
from jaxnmt.config.reader import read_config
from jaxnmt.errors import JaxnmtError
from jaxnmt.formats import check_savable, marian_architecture
from jaxnmt.model.recurrent.architecture import RecurrentArchitecture

METRICS = ("cross-entropy", "bleu")
# The directory is a link to configs/, so that the recipes are installed with this package.
RECIPES = {path.stem: path for path in sorted(Path(__file__).with_name("recipes").glob("*.yml"))}

_USAGE = """
Trains a translation model on two parallel text files. The same command resumes a stopped run.

  jaxnmt-train --config demo --train-sets train.en train.de --valid-sets val.en val.de \\
      --model run/model.npz
"""


def _option(
    default: Any,
    text: str,
    *aliases: str,
    least: float = 0,
    below: float = 2**31,
    role: str = "fixed",
) -> Any:
    """A resumed run may change only the `free` options. The `model` ones describe the network."""
    metadata = {"help": text, "aliases": aliases, "least": least, "below": below, "role": role}
    return dataclasses.field(default=default, metadata=metadata)


def _free(default: Any, text: str, *aliases: str, least: float = 0) -> Any:
    return _option(default, text, *aliases, least=least, role="free")


def _model(default: Any, text: str) -> Any:
    return _option(default, text, least=1, role="model")


@dataclasses.dataclass(frozen=True)
class Options:
    # Files may move between runs: it is their content that must stay the same.
    train_sets: tuple[str, ...] = _free((), "Source and target text, plain or gzipped.", "t")
    valid_sets: tuple[str, ...] = _free((), "Source and target text to validate on.")
    input_encoding: str = _free("", "The encoding of these four files, if it is not UTF-8.")
    vocabs: tuple[str, ...] = _free(
        (), "Source and target vocabulary. A missing .spm is learned. By default, a joint one.", "v"
    )
    model: str = _free("model.npz", "The model to write. Other files get names after it.", "m")
    dim_vocabs: tuple[int, ...] = _option(
        (8000,), "Sizes of vocabularies that are learned.", least=3
    )
    max_length: int = _option(100, "Drop pairs with more tokens than this on a side.", least=2)

    type: str = _model("s2s", "Marian's model type: s2s, amun or nematus.")
    dim_emb: int = _model(256, "Width of the embeddings.")
    dim_rnn: int = _model(256, "Width of the recurrent state.")
    enc_type: str = _model("bidirectional", "Or alternating, or bi-unidirectional.")
    enc_cell: str = _model("", "gru (the default), gru-nematus, lstm, mlstm, mgru, tanh or relu.")
    enc_depth: int = _model(1, "Encoder layers.")
    enc_cell_depth: int = _model(1, "Cells in an encoder layer.")
    dec_cell: str = _model("", "The decoder's cell; the choices are the encoder's.")
    dec_cell_2: str = _model("", "Another cell after attention, which only Amun's layout holds.")
    dec_depth: int = _model(1, "Decoder layers.")
    dec_cell_base_depth: int = _option(
        2, "Cells in the first decoder layer.", least=2, role="model"
    )
    dec_cell_high_depth: int = _model(1, "Cells in a higher decoder layer.")
    skip: bool = _model(False, "Residual connections between layers.")
    layer_normalization: bool = _model(False, "Layer normalisation.")
    tied_embeddings: bool = _model(False, "The output layer uses the target embedding.")
    tied_embeddings_src: bool = _model(False, "The source uses the target embedding.")
    tied_embeddings_all: bool = _model(False, "Both of these.")

    seed: int = _option(1, "Seed of the first weights, the order of batches and dropout.")
    mini_batch_words: int = _option(1024, "Target words in a batch, over all devices.", least=1)
    batch_shapes: int = _option(8, "More shapes pad less, but each is compiled.", least=1, below=65)
    learn_rate: float = _option(0.002, "Adam's highest learning rate.", "l")
    lr_embedding_factor: float = _option(5.0, "Embeddings learn this many times as fast.")
    lr_warmup: int = _option(100, "Batches over which the rate rises from zero.")
    lr_decay_inv_sqrt: int = _option(0, "Decay by the inverse square root from this batch on.")
    lr_decay_linear: float = _option(0.0, "Decay to zero over this last share of the run.")
    clip_norm: float = _option(1.0, "Largest norm of the gradient per word; 0 for no limit.")
    dropout: float = _option(0.1, "Dropout of embeddings, contexts and outputs.", below=1)
    label_smoothing: float = _option(0.1, "Probability spread over all words.", below=1)
    exponential_smoothing: float = _option(
        0.0, "Save a running average that moves this far towards the weights each batch.", below=1
    )

    after_epochs: int = _free(0, "Stop after this many epochs; 0 for no limit.", "e")
    after_batches: int = _free(0, "Stop after this many batches; 0 for no limit.")
    early_stopping: int = _free(10, "Stop after so many validations without a new best; 0: never.")
    valid_metrics: tuple[str, ...] = _option(
        METRICS, "cross-entropy, bleu or both. The first decides early stopping."
    )
    valid_freq: int = _free(0, "Batches between validations; 0 for once an epoch.")
    beam_size: int = _option(5, "Beam size for BLEU, and in the decoder config.", "b", least=1)
    keep_best: bool = _option(False, "Also keep the best model by each metric.")
    save_freq: int = _free(500, "Batches between saves, besides those at validations.", least=1)
    disp_freq: int = _free(100, "Batches between lines of progress and metrics.", least=1)
    plot: str = _free("", "Draw the curves in this .png, .svg or .pdf file at each save.")
    cpu_threads: int = _option(
        0, "Train on the CPU, with this many data-parallel workers.", below=257, role="free"
    )
    quiet: bool = _free(False, "Print only warnings and errors.")

    def __post_init__(self) -> None:
        if not self.train_sets:
            raise JaxnmtError("no training data: give --train-sets SOURCE TARGET, or see --help")
        for name in ("train-sets", "valid-sets", "vocabs"):
            if len(paths := getattr(self, name.replace("-", "_"))) not in (0, 2):
                raise JaxnmtError(f"{name} takes 2 files, source and target, not {len(paths)}")
        if len(self.dim_vocabs) not in (1, 2):
            raise JaxnmtError("dim-vocabs takes one size, or one for source and one for target")
        if len(set(self.dim_vocabs)) == 2 and len(set(self.vocabs)) < 2:
            raise JaxnmtError("dim-vocabs has two sizes, which needs two different vocabs")
        if self.plot and not self.plot.endswith((".png", ".svg", ".pdf")):
            raise JaxnmtError(f"plot must name a .png, .svg or .pdf file, not {self.plot!r}")
        if self.plot and not importlib.util.find_spec("matplotlib"):
            raise JaxnmtError("plot needs matplotlib: pip install 'jaxnmt[plot]'")
        if not self.model.endswith(".npz"):
            raise JaxnmtError(f"model must name a file that ends in .npz, not {self.model!r}")
        if not self.valid_metrics or set(self.valid_metrics) - set(METRICS):
            raise JaxnmtError(f"valid-metrics takes {' or '.join(METRICS)}: {self.valid_metrics}")
        if self.keep_best and not self.valid_sets:
            raise JaxnmtError("keep-best needs valid-sets")
        if self.lr_decay_linear > 1:
            raise JaxnmtError("lr-decay-linear is a share of the run, so at most 1")
        if self.lr_decay_linear and not (self.after_epochs or self.after_batches):
            raise JaxnmtError("lr-decay-linear needs after-epochs or after-batches")
        self.architecture(8, 8)  # fails now, not after the corpus has been read

    def architecture(self, source_words: int, target_words: int) -> RecurrentArchitecture:
        given = {name: value for name, value in self._with_role("model").items() if value != ""}
        architecture = marian_architecture(given | {"dim-vocabs": [source_words, target_words]})
        check_savable(architecture)
        return architecture

    def fixed(self) -> dict[str, Any]:
        """What a resumed run must agree on, by flag name."""
        return self._with_role("model") | self._with_role("fixed")

    def _with_role(self, role: str) -> dict[str, Any]:
        names = [name for name, field in _FIELDS.items() if field.metadata["role"] == role]
        return {name: getattr(self, _FIELDS[name].name) for name in names}


_FIELDS = {field.name.replace("_", "-"): field for field in dataclasses.fields(Options)}


def parse_options(arguments: Sequence[str]) -> Options:
    flags = {name: _flag(name, field) for name, field in _FIELDS.items()}
    text = f"YAML files of these options, or a recipe: {', '.join(RECIPES)}."
    config = parsing.Flag("config", text, many=True, aliases=("c",))
    given = parsing.parse(arguments, [config, *flags.values()], _USAGE)

    sources = []
    for name in given.pop("config", []):
        path = Path(name) if Path(name).is_file() else RECIPES.get(name, Path(name))
        sources.append((f"{path}: ", read_config(path).values))
    values = {}
    for origin, source in [*sources, ("--", given)]:
        for name, value in source.items():
            if name not in flags:
                raise JaxnmtError(f"{origin}{name!r} is not an option of jaxnmt-train; see --help")
            values[_FIELDS[name].name] = _checked(value, flags[name], origin)
    return Options(**values)


def _flag(name: str, field: dataclasses.Field) -> parsing.Flag:
    item = typing.get_args(field.type)[:1]
    text, default = field.metadata["help"], getattr(Options, field.name)
    if default:
        text += f" Default: {' '.join(map(str, default)) if item else default}."
    kind: Any = item[0] if item else field.type
    return parsing.Flag(name, text, kind, bool(item), aliases=field.metadata["aliases"])


def _checked(value: Any, flag: parsing.Flag, origin: str) -> Any:
    least, below = (_FIELDS[flag.name].metadata[key] for key in ("least", "below"))

    def checked(item: Any) -> Any:
        if flag.kind in (str, bool):
            valid = isinstance(item, flag.kind)
            expected = "text" if flag.kind is str else "true or false"
        else:
            valid = type(item) in (int, flag.kind) and least <= item < below
            number = "a whole number" if flag.kind is int else "a number"
            expected = f"{number} from {least} to under {below:,}"
        if not valid:
            raise JaxnmtError(f"{origin}{flag.name} must be {expected}, not {item!r:.80}")
        return flag.kind(item)

    if flag.many:
        return tuple(map(checked, value if isinstance(value, list) else [value]))
    return checked(value)

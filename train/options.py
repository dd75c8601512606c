"""The options of a run: flags, over config files, over the defaults here."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxnmt.cli import parsing
from jaxnmt.config.reader import read_config
from jaxnmt.errors import JaxnmtError, require_extra
from train.flags import checked, declared, flag, option
from train.network_options import NetworkOptions

METRICS = ("cross-entropy", "bleu")
# The directory is a link to configs/, so that the recipes are installed with this package.
RECIPES = {path.stem: path for path in sorted(Path(__file__).with_name("recipes").glob("*.yml"))}

_USAGE = """
Trains a translation model, or fine-tunes one that you have. The same command resumes a stopped run.

  jaxnmt-train --config student --train-sets train.en train.de --valid-sets val.en val.de \\
      --model run/model.npz
  jaxnmt-train --config finetune --pretrained-model MODEL --train-sets my.tmx --model run/model.npz
"""


def _free(default: Any, text: str, *aliases: str, least: int = 0) -> Any:
    return option(default, text, *aliases, least=least, role="free")


@dataclasses.dataclass(frozen=True)
class Options(NetworkOptions):
    # Files may move between runs: it is their content that must stay the same.
    train_sets: tuple[str, ...] = _free(
        (), "Source and target text, or one TSV or TMX file; plain, .gz or .zst.", "t"
    )
    valid_sets: tuple[str, ...] = _free((), "Text to validate on, in any of these forms.")
    held_out: float = option(
        0.0, "Without valid-sets, validate on this share of train-sets, up to 500 pairs.", below=1
    )
    tsv: bool = _free(False, "Read a lone file as source, tab, target, whatever it looks like.")
    tmx_languages: tuple[str, ...] = _free(
        (), "A TMX file's source and target language, such as en pt-BR, if it leaves them open."
    )
    input_encoding: str = _free("", "The encoding of these files, if it is not UTF-8.")
    pretrained_model: str = _free(
        "", "Start from this config, folder or model file, with the finetune recipe as defaults."
    )
    source_language: str = option(
        "", "For a multilingual pretrained model, as in decoding.", "from"
    )
    target_language: str = option("", "Likewise.", "to")
    vocabs: tuple[str, ...] = _free(
        (), "Source and target vocabulary. A missing .spm is learned. By default, a joint one.", "v"
    )
    model: str = _free("model.npz", "The model to write. Other files get names after it.", "m")
    dim_vocabs: tuple[int, ...] = option(
        (8000,), "Sizes of vocabularies that are learned.", least=3
    )
    max_length: int = option(100, "Drop pairs with more tokens than this on a side.", least=2)

    seed: int = option(1, "Seed of the first weights, the order of batches and dropout.")
    mini_batch_words: int = option(1024, "Target words in a batch, over all devices.", least=1)
    batch_shapes: int = option(8, "More shapes pad less, but each is compiled.", least=1, below=65)
    learn_rate: float = option(0.002, "Adam's highest learning rate.", "l")
    lr_embedding_factor: float = option(5.0, "Embeddings learn this many times as fast.")
    lr_warmup: int = option(100, "Batches over which the rate rises from zero.")
    lr_decay_inv_sqrt: int = option(0, "Decay by the inverse square root from this batch on.")
    lr_decay_linear: float = option(0.0, "Decay to zero over this last share of the run.")
    clip_norm: float = option(1.0, "Largest norm of the gradient per word; 0 for no limit.")
    dropout: float = option(0.1, "Dropout of embeddings and of layers' outputs.", below=1)
    label_smoothing: float = option(0.1, "Probability spread over all words.", below=1)
    exponential_smoothing: float = option(
        0.0, "Save a running average that moves this far towards the weights each batch.", below=1
    )

    after_epochs: int = _free(0, "Stop after this many epochs; 0 for no limit.", "e")
    after_batches: int = _free(0, "Stop after this many batches; 0 for no limit.")
    early_stopping: int = _free(10, "Stop after so many validations without a new best; 0: never.")
    valid_metrics: tuple[str, ...] = option(
        METRICS, "cross-entropy, bleu or both. The first decides early stopping."
    )
    valid_freq: int = _free(0, "Batches between validations; 0 for once an epoch.")
    beam_size: int = option(
        5, "For BLEU, and in the decoder config. A pretrained model keeps its own.", "b", least=1
    )
    keep_best: bool = option(False, "Also keep the best model by each metric.")
    save_freq: int = _free(500, "Batches between saves, besides those at validations.", least=1)
    disp_freq: int = _free(100, "Batches between lines of progress and metrics.", least=1)
    plot: str = _free("", "Draw the curves in this .png, .svg or .pdf file at each save.")
    cpu_threads: int = option(
        0, "Train on the CPU, with this many data-parallel workers.", below=257, role="free"
    )
    quiet: bool = _free(False, "Print only warnings and errors.")

    def __post_init__(self) -> None:
        self._check_files()
        if not self.valid_metrics or set(self.valid_metrics) - set(METRICS):
            raise JaxnmtError(f"valid-metrics takes {' or '.join(METRICS)}: {self.valid_metrics}")
        if self.keep_best and not (self.valid_sets or self.held_out):
            raise JaxnmtError("keep-best needs valid-sets or held-out")
        if self.lr_decay_linear > 1:
            raise JaxnmtError("lr-decay-linear is a share of the run, so at most 1")
        if self.lr_decay_linear and not (self.after_epochs or self.after_batches):
            raise JaxnmtError("lr-decay-linear needs after-epochs or after-batches")
        if len(self.dim_vocabs) not in (1, 2):
            raise JaxnmtError("dim-vocabs takes one size, or one for source and one for target")
        if not self.pretrained_model:
            if self.source_language or self.target_language:
                raise JaxnmtError("--from and --to are for a multilingual --pretrained-model")
            if len(set(self.dim_vocabs)) == 2 and len(set(self.vocabs)) < 2:
                raise JaxnmtError("dim-vocabs has two sizes, which needs two different vocabs")
            self.architecture(8, 8)  # fails now, not after the corpus has been read

    def _check_files(self) -> None:
        if not self.train_sets:
            raise JaxnmtError("no training data: give --train-sets SOURCE TARGET, or see --help")
        for name, paths in (("train-sets", self.train_sets), ("valid-sets", self.valid_sets)):
            if len(paths) > 2:
                raise JaxnmtError(
                    f"{name} takes 2 files, source and target, or one TSV or TMX, not {len(paths)}"
                )
        if len(self.vocabs) not in (0, 2):
            raise JaxnmtError(f"vocabs takes 2 files, source and target, not {len(self.vocabs)}")
        if len(self.tmx_languages) not in (0, 2):
            raise JaxnmtError("tmx-languages takes 2 languages, the source's and the target's")
        if self.plot and not self.plot.endswith((".png", ".svg", ".pdf")):
            raise JaxnmtError(f"plot must name a .png, .svg or .pdf file, not {self.plot!r}")
        if self.plot:
            require_extra("plot", "--plot")
        if not self.model.endswith(".npz"):
            raise JaxnmtError(f"model must name a file that ends in .npz, not {self.model!r}")

    def fixed(self) -> dict[str, Any]:
        """What a resumed run must agree on, by flag name."""
        return {name: getattr(self, field.name) for name, field in _FIXED.items()}


_FIXED = declared(Options, "network", "fixed")
# What a checkpoint means if it is older than an option.
FIXED_DEFAULTS = {name: field.default for name, field in _FIXED.items()}


def parse_options(arguments: Sequence[str]) -> Options:
    fields, network = declared(Options), declared(Options, "network")
    text = f"YAML files of these options, or a recipe: {', '.join(RECIPES)}."
    config = parsing.Flag("config", text, many=True, aliases=("c",))
    listed = sorted(fields, key=lambda name: name in network)
    flags = parsing.parse(arguments, [config, *(flag(x, fields[x]) for x in listed)], _USAGE)

    def read(path: Path) -> dict[str, Any]:
        return checked(read_config(path).values, fields, f"{path}: ")

    names = flags.pop("config", [])
    paths = [Path(x) if Path(x).is_file() else RECIPES.get(x, Path(x)) for x in names]
    values = {name: value for path in paths for name, value in read(path).items()}
    values |= checked(flags, fields, "--")
    if values.get("pretrained-model"):  # the rates that suit a random start would ruin it
        values = read(RECIPES["finetune"]) | values
    elif RECIPES["finetune"] in paths:
        raise JaxnmtError("the finetune recipe needs --pretrained-model")
    return Options(frozenset(values), **{fields[name].name: x for name, x in values.items()})

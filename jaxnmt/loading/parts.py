"""Reading models and what turns text into their ids, and checking that the parts belong together.

Nothing here needs JAX or a device.
"""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxnmt.config import bergamot, hugging_face
from jaxnmt.config.merging import Settings, options_beside
from jaxnmt.config.options import ModelOptions, Options
from jaxnmt.errors import JaxnmtError
from jaxnmt.formats import ModelFile, load_model
from jaxnmt.text import segmented
from jaxnmt.text.bpe import Bpe
from jaxnmt.text.languages import Languages, languages_of
from jaxnmt.text.multilingual import Multilingual, language_tokens
from jaxnmt.text.vocabulary import Style, Vocabulary, fit_vocabularies, load_vocabulary

_TEXT_FILES = ("vocabs", "segmenters", "text_rules")
_PORTABLE = (*_TEXT_FILES, "dialect", "bpe", "ssplit_prefix_file")


@dataclasses.dataclass(frozen=True)
class ReadModels:
    options: ModelOptions  # with the vocabularies, segmenters and text rules that were found
    models: tuple[ModelFile, ...]
    source_vocabularies: tuple[Vocabulary, ...]  # one for each factor
    target_vocabulary: Vocabulary
    languages: Languages
    bpe: Bpe | None
    files: tuple[Path, ...]  # all that were read, config files aside

    def config_values(self, options: Options) -> dict[str, Any]:
        """The keys with which another model's decoder.yml reads, searches and writes like this.

        Files are `Path`s. Defaults are left out, and so is all that concerns weights or speed.
        """
        values = {name: getattr(self.options, name) for name in _PORTABLE}
        values |= vars(options.search) | vars(options.text)
        usual = Options()
        defaults = vars(usual.model) | vars(usual.search) | vars(usual.text)
        return {
            name.replace("_", "-"): list(value) if isinstance(value, tuple) else value
            for name, value in values.items()
            if value != defaults[name] and name not in ("output_sampling", "seed")
        }


def read_models(
    settings: Settings, *, compact: bool = False, enough: Callable[[], bool] = lambda: False
) -> ReadModels:
    """The keywords are those of `load_model`."""
    models = [
        load_model(
            path, cells=cells, right_left=settings.right_left, compact=compact, enough=enough
        )
        for path, cells in settings.cells_by_model
    ]
    _check_ensemble(models, settings.right_left)
    options = text_files(settings, models[0])
    _check_not_moses(settings, options, models[0])
    (*sources, target), languages, described_by = read_vocabularies(options, models[0])
    languages.check(settings.options.text.source_language, settings.options.text.target_language)
    bpe = Bpe.load(options.bpe) if options.bpe else None
    indexes = (path for path in options.models if path.name.endswith(".index.json"))
    shards = [shard for index in indexes for shard in hugging_face.weight_files(index)]
    files = (
        *options.models,
        *shards,
        *options.vocabs,
        *options.segmenters,
        *described_by,
        options.bpe,
    )
    return ReadModels(
        options, tuple(models), tuple(sources), target, languages, bpe, tuple(filter(None, files))
    )


def text_files(settings: Settings, model: ModelFile) -> ModelOptions:
    """The options, with what the files around the model say of text where they were silent."""
    options = settings.options.model
    found = {} if options.vocabs else _found_beside(model)
    if model.tool == "nematus":
        found["text_rules"] = "nematus"
    # The folder of a recurrent model has always meant its decoder.yml and no more.
    if settings.folder and model.is_transformer and not options.bpe:
        pair = (settings.folder / "source.spm", settings.folder / "target.spm")
        lists_words = not any(".spm" in path.suffixes for path in options.vocabs)
        if lists_words and any(map(os.path.lexists, pair)):
            found |= {"segmenters": pair, "text_rules": "opus-mt"}
    return dataclasses.replace(options, **{k: getattr(options, k) or v for k, v in found.items()})


def _found_beside(model: ModelFile) -> dict[str, Any]:
    if model.vocabs:
        return {"vocabs": model.vocabs}
    if listed := options_beside(model.path):
        return {name: getattr(listed, name) for name in _TEXT_FILES}
    return {"vocabs": bergamot.vocabs_in(model.path.parent)} if model.quantised else {}


def _check_not_moses(settings: Settings, options: ModelOptions, model: ModelFile) -> None:
    """OPUS-MT's oldest models need Moses' tokenizer before their BPE codes."""
    folder = settings.folder
    segments = options.segmenters or options.bpe
    if folder and not segments and model.is_transformer and (folder / "source.bpe").exists():
        raise JaxnmtError(
            f"{folder}: this model's text needs Moses' tokenizer and BPE; put the input through "
            f"its preprocess.sh, use -c {folder / 'decoder.yml'}, and then its postprocess.sh"
        )


def _check_ensemble(models: list[ModelFile], claimed_right_left: bool) -> None:
    def direction(model: ModelFile) -> str:
        return "right-left" if model.architecture.right_left else "left-right"

    first = models[0]
    if claimed_right_left and not first.architecture.right_left:
        raise JaxnmtError(f"the config says right-left, but {first.path} does not")
    for other in models[1:]:
        if direction(other) != direction(first):
            raise JaxnmtError(
                f"{first.path} is {direction(first)} and {other.path} is {direction(other)}: "
                "they cannot form an ensemble"
            )
        if _rows(other) != _rows(first):
            raise JaxnmtError(
                f"{first.path} has vocabularies of {_rows(first)} words and {other.path} of "
                f"{_rows(other)}: they cannot form an ensemble"
            )


def _rows(model: ModelFile) -> tuple[int, ...]:
    return *model.architecture.source_vocab_sizes, model.architecture.target_vocab_size


def read_vocabularies(
    options: ModelOptions, model: ModelFile
) -> tuple[list[Vocabulary], Languages, tuple[Path, ...]]:
    """Fitted, with their languages, and the files of a Hugging Face folder that added to them."""
    paths, rows = options.vocabs, _rows(model)
    if len(paths) != len(rows):
        factors = "" if len(rows) == 2 else f"'s {len(rows) - 1} factors"
        raise JaxnmtError(
            f"{model.path} needs {len(rows)} vocabs, for the source{factors} and the target, "
            f"and {len(paths)} were given"
        )
    if options.segmenters and not len(options.segmenters) == len(rows) == 2:
        raise JaxnmtError("segmenters takes two files: a source's without factors, a target's")
    tokens = hugging_face.Tokens()
    if options.text_rules == "hugging-face" and hugging_face.is_weights(model.path):
        tokens = hugging_face.read_tokens(model.path.parent)
    load = _marian_vocabularies if tokens.family == "marian" else _multilingual_vocabularies
    vocabularies = fit_vocabularies(load(options, tokens), rows, str(model.path))
    target = vocabularies[-1]
    language_ids = target.ids(language_tokens(tokens).values())
    tokens.generation.warn_of_other_tokens(target.eos, language_ids)
    return vocabularies, languages_of(vocabularies[0], tokens), tokens.files


def _marian_vocabularies(options: ModelOptions, tokens: hugging_face.Tokens) -> list[Vocabulary]:
    """Those of Amun and Nematus too."""
    paths, rules = options.vocabs, options.text_rules
    style: Style = "nematus" if rules == "nematus" else "marian"
    style = "amun" if options.dialect == "amun" else style
    loaded = {p: load_vocabulary(p, style=style, added=tokens.added) for p in dict.fromkeys(paths)}
    vocabularies = [loaded[path] for path in paths]
    if not options.segmenters:
        if rules in ("opus-mt", "hugging-face"):
            raise JaxnmtError(f"text-rules {rules} needs segmenters")
        return vocabularies
    pairs = zip(vocabularies, map(segmented.load_segmenter, options.segmenters), strict=True)
    if rules == "hugging-face":
        return [segmented.HuggingFace(*pair, tokens) for pair in pairs]
    return [(segmented.OpusMt if rules == "opus-mt" else segmented.Segmented)(*x) for x in pairs]


def _multilingual_vocabularies(
    options: ModelOptions, tokens: hugging_face.Tokens
) -> list[Vocabulary]:
    sides = list(zip(options.vocabs, options.segmenters or (None, None), strict=True))
    loaded = {side: Multilingual(*side, tokens) for side in dict.fromkeys(sides)}
    return [loaded[side] for side in sides]

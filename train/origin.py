"""What a run starts from: new vocabularies and no weights, or a pretrained model."""

import dataclasses
import functools
import hashlib
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxnmt import files, limits
from jaxnmt.config import hugging_face
from jaxnmt.config.merging import Settings, settle
from jaxnmt.errors import JaxnmtError, Notices
from jaxnmt.formats import check_savable
from jaxnmt.formats.import_plan import AnyArchitecture
from jaxnmt.loading.codecs import codecs, direction
from jaxnmt.loading.parts import ReadModels, read_models, text_files
from jaxnmt.model.architecture import Weights
from jaxnmt.text.bpe import Bpe
from jaxnmt.text.codec import SourceCodec, TargetCodec
from jaxnmt.text.languages import Direction
from jaxnmt.text.suitability import InputCheck
from jaxnmt.text.vocabulary import Vocabulary
from train.batches import Pair
from train.corpus import Corpus
from train.encoding import Side, encode
from train.options import Options
from train.vocabularies import obtain_vocabularies

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Origin:
    architecture: AnyArchitecture
    sides: tuple[Side, Side]
    identity: dict[str, Any]  # digests, which a resumed run must agree on
    config: dict[str, Any]  # for the decoder.yml; files are Paths
    weights: Weights = dataclasses.field(default_factory=dict)
    # The files that the result needs its own copies of.
    contents: dict[Path, bytes] = dataclasses.field(default_factory=dict)
    hugging_face_weights: Path | None = None
    # Warns of a line, with its number, that is not the kind of text that the model takes.
    check_source: Callable[[str, int], None] = lambda line, number: None
    languages: tuple[str, ...] = ()  # the source's and the target's, if both were given

    @property
    def names_language(self) -> bool:
        """Whether each target opens with its language's token."""
        return bool(self.sides[1].direction.before)

    def encode(self, corpus: Corpus, max_length: int) -> list[Pair]:
        return encode(
            corpus, self.sides, min(max_length, self.architecture.max_tokens or max_length)
        )


def from_scratch(
    options: Options, paths: Sequence[Path], corpus: Corpus, *, resuming: bool
) -> Origin:
    has_size = "dim-vocabs" in options.given or not options.vocabs
    source, target = obtain_vocabularies(
        paths, options.dim_vocabs, corpus, check_sizes=has_size and not resuming
    )
    digests = list(map(_digest, paths))
    architecture = options.architecture(len(source), len(target))
    if architecture.tie_source and digests[0] != digests[1]:
        raise JaxnmtError("tied source embeddings need the same vocabulary on both sides")
    return Origin(
        architecture,
        (Side(source, source.encode), Side(target, target.encode)),
        {"the content of vocabs": digests},
        {"vocabs": list(paths), "beam-size": options.beam_size, "normalize": 1},
    )


def from_pretrained(options: Options) -> Origin:
    name = options.pretrained_model
    given = {"source_language": options.source_language, "target_language": options.target_language}
    languages = {key: code for key, code in given.items() if code}
    settings, read = _read(name, options.vocabs, languages)
    marks = direction(read, settings.options)
    [model] = read.models
    try:
        check_savable(model.architecture)
    except JaxnmtError as error:
        raise JaxnmtError(f"{name} cannot be fine-tuned: {error}") from None
    options.check_agrees(model.architecture, name)
    sizes = (*model.architecture.source_vocab_sizes, model.architecture.target_vocab_size)
    if "dim-vocabs" in options.given and (options.dim_vocabs * 2)[:2] != sizes:
        raise JaxnmtError(f"dim-vocabs contradicts {name}, which has {sizes[0]} and {sizes[1]}")
    _say_what_is_left_behind(read)

    config = read.config_values(settings.options)
    if "beam-size" in options.given:
        config["beam-size"] = options.beam_size
    needed = [path for value in config.values() for path in paths_in(value)]
    if is_hugging_face := model.tool == "huggingface":
        model_type = hugging_face.check_type(model.path.with_name(hugging_face.CONFIG), name)
        needed += filter(
            os.path.lexists, map(model.path.with_name, hugging_face.side_files(model_type))
        )
    contents = {path: files.read_bytes(path, limits.MAX_VOCABULARY_BYTES) for path in needed}
    # A long pair is dropped whole, where Amun would crop its source.
    source, target = codecs(read, settings.options.updated({"max_length": 0}))
    bpe = None if settings.options.text.no_debpe else read.bpe
    return Origin(
        model.architecture,
        _sides(source, target, bpe, marks, backwards=model.architecture.right_left),
        {
            "the content of pretrained-model": sorted(
                map(_digest, [*hugging_face.weight_files(model.path), *contents])
            )
        },
        config,
        model.weights,
        contents,
        model.path if is_hugging_face else None,
        _input_check(source, has_target=bool(marks.before)),
        (marks.source, marks.target)
        if len(languages) == 2 and marks.source and marks.target
        else (),
    )


def _input_check(source: SourceCodec, *, has_target: bool) -> Callable[[str, int], None]:
    input_check, notices = InputCheck(source.vocabularies[0]), Notices()

    def check(line: str, number: int) -> None:
        for notice in input_check.notices(
            line, number, is_raw=source.reads_raw_text, has_target=has_target
        ):
            notices.add(notice)

    return check


def paths_in(value: Any) -> list[Path]:
    """The files that a value of `Origin.config` names."""
    return [x for x in (value if isinstance(value, list) else [value]) if isinstance(x, Path)]


def _read(
    name: str, vocabs: Sequence[str], languages: dict[str, str]
) -> tuple[Settings, ReadModels]:
    """`vocabs` are for a model that comes without any."""
    settings = settle([Path(name)], [], languages)
    if (count := len(settings.options.model.models)) > 1:
        raise JaxnmtError(f"{name} is an ensemble of {count} models: fine-tune one at a time")
    if vocabs:
        supplied = settle([Path(name)], [], {"vocabs": list(vocabs), **languages})
        read = read_models(supplied)
        if not (own := text_files(settings, read.models[0]).vocabs):
            return supplied, read
        if list(map(_digest, own)) != list(map(_digest, vocabs)):
            raise JaxnmtError(f"vocabs contradicts {name}, which has {own[0]} and {own[-1]}")
    return settings, read_models(settings)


def _say_what_is_left_behind(read: ReadModels) -> None:
    if shortlist := read.options.shortlist:
        logger.warning(
            "The result will not use the shortlist %s, which could ban words of your translations",
            shortlist.path,
        )
    if (model := read.models[0]).quantised:
        logger.info("%s holds integers. It is trained, validated and saved in float32", model.path)


def _sides(
    source: SourceCodec, target: TargetCodec, bpe: Bpe | None, marks: Direction, *, backwards: bool
) -> tuple[Side, Side]:
    encode_source: Any = source.encode  # which gives plain ids, as factors cannot be saved
    encode_target = functools.partial(_with_bpe, target.vocabulary, bpe) if bpe else target.encode
    opening = Direction(before=() if marks.target_token is None else (marks.target_token,))
    return (
        Side(source.vocabularies[0], encode_source, backwards, marks),
        Side(target.vocabulary, encode_target, backwards, opening),
    )


def _with_bpe(vocabulary: Vocabulary, bpe: Bpe, line: str) -> list[int]:
    """Segments only what the vocabulary lacks, so the line may be joined or in pieces already."""
    ids: list[int] = []
    for word in vocabulary.words(line):
        whole = vocabulary.ids([word])
        ids += vocabulary.ids(bpe.segment(word)) if whole == [vocabulary.unk] else whole
    return ids


def _digest(path: files.PathLike) -> str:
    digest = hashlib.sha256()
    with files.open_binary(path) as file:
        while chunk := file.read(1 << 20):
            digest.update(chunk)
    return digest.hexdigest()

"""`jaxnmt translate`."""

import contextlib
import dataclasses
import itertools
import logging
import time
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, BinaryIO

from decode import logs, process, streams
from decode.invocation import Invocation
from jaxnmt import documents, limits
from jaxnmt.config.merging import Settings
from jaxnmt.documents import encodings
from jaxnmt.documents.text import TextStream
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.sniffing import PACKED_SUFFIXES, detect_encoding, read_head
from jaxnmt.languages import detection
from jaxnmt.languages.codes import AUTO, is_same
from jaxnmt.passages.keeping import Wishes
from jaxnmt.passages.passage import Passage, plain
from jaxnmt.text.language_codes import standard

if TYPE_CHECKING:  # it imports JAX
    from jaxnmt.passages.translator import PassageTranslator

logger = logging.getLogger(__name__)


def run(invocation: Invocation) -> int:
    own = invocation.own
    name, *others = own.get("input") or ["stdin"]
    if others:
        raise JaxnmtError(f"translate takes one file, but got {name!r} and {others[0]!r}")
    format = _format(own.get("format"), name)
    wishes = Wishes.of(own.get("glossary"), own.get("keep", ()))
    chunks, encoding = streams.read_chunks(name), own.get("input-encoding")
    if name not in streams.STDIN:  # a pipe may be slow, so the model loads first
        documents.refuse_binary(head := read_head(chunks), name)
        chunks = itertools.chain([head], chunks)

    source, target = (text := invocation.options.text).source_language, text.target_language
    if source == AUTO:
        sample, chunks = _sample(chunks, format, name, encoding, target)
        source = detection.language_of(sample, name)

    if not (steps := _steps(invocation, source, target)):
        logger.info("%s %s, and is copied", name, f"is in {target}" if source else "has no words")
        process.settle()
    loaded = [process.load(x) for x in steps]  # and JAX, now that the flags are known to be good
    from jaxnmt.passages.translator import PassageModel, PassageTranslator

    models = [PassageModel(x, step.options) for x, step in zip(loaded, steps, strict=True)]
    translator, started = PassageTranslator(models), time.perf_counter()
    if models and not invocation.by_pair:
        source, target, *_ = models[0].direction
    else:
        source, target = (code and standard(code) for code in (source, target))
    sources = [*invocation.sources, *filter(None, [own.get("glossary")])]
    sources += [path for model in loaded for path in model.files]
    with streams.open_output(own.get("output", ""), sources, whole=True) as output:
        if format == "text":
            _stream(TextStream(chunks, name, encoding), output, translator, wishes)
        else:

            def translate(passages: Sequence[Passage]) -> list[Passage]:
                with logs.progress(total=sum(len(plain(x)) for x in passages), unit="char") as bar:
                    return translator.translate(passages, wishes, bar)

            details = {"encoding": encoding, "source_language": source, "target_language": target}
            output.write(
                documents.translate_bytes(_whole(chunks), format, translate, name=name, **details)
            )
    logger.info("Translated %s in %.2f s", name, time.perf_counter() - started)
    return 0


def _steps(invocation: Invocation, source: str | None, target: str | None) -> list[Settings]:
    """Of each model that the text goes through. `source` may have been detected."""
    settings = invocation.settings
    if invocation.by_pair:
        from jaxnmt.languages.catalogue import Catalogue, settings_for

        offline = invocation.own.get("offline", False)
        catalogue = Catalogue(offline=offline, progress=logs.download_bar)
        route = catalogue.route(source, target) if source and target else ()
        return [settings_for(model, invocation.by_pair) for model in route]
    if settings.options.text.source_language != AUTO:
        return [settings]
    if not source or (target and is_same(source, target)):
        return []
    options = settings.options.updated({"source_language": source})
    return [dataclasses.replace(settings, options=options)]


def _sample(
    chunks: Iterator[bytes], format: str, name: str, encoding: str | None, target: str | None
) -> tuple[str, Iterator[bytes]]:
    """The text by which to tell the language, and the input from its start again.

    Plain text may be a slow pipe, so no more of it is read than it takes to be sure.
    """
    if format != "text":
        data, passages = _whole(chunks), list[Passage]()

        def collect(found: Sequence[Passage]) -> Sequence[Passage]:
            passages.extend(found)
            return found

        documents.translate_bytes(
            data, format, collect, name=name, encoding=encoding, target_language=target
        )
        return detection.prose(passages), iter([data])
    head = read_head(chunks)
    documents.refuse_binary(head, name)
    codec, _ = detect_encoding(head, encoding and encodings.codec_named(encoding))
    while not detection.is_sure(guesses := detection.detect(text := head.decode(codec, "ignore"))):
        if len(head) >= limits.MAX_DETECTED_BYTES:
            if not guesses:  # words may yet come, so this is no text to copy
                raise JaxnmtError(f"{name}: starts with no words; name its language with --from")
            break
        if not (more := read_head(chunks)):
            break
        head += more
    return text, itertools.chain([head], chunks)


def _format(given: str | None, name: str) -> str:
    if given is None:
        path = PurePath(name)
        return documents.format_of(path.stem if path.suffix in PACKED_SUFFIXES else path)
    if given not in documents.FORMATS:
        raise JaxnmtError(f"format must be one of {', '.join(documents.FORMATS)}, not {given!r}")
    return given


def _stream(
    text: TextStream, output: BinaryIO, translator: "PassageTranslator", wishes: Wishes
) -> None:
    output.write(text.mark)
    with (
        logs.progress(wanted=not output.isatty(), unit="char") as bar,
        contextlib.closing(translator.stream(text.passages(), wishes, bar)) as windows,
    ):
        for passages in windows:
            output.write(text.encoded(passages))
            output.flush()


def _whole(chunks: Iterator[bytes]) -> bytes:
    """Or just more than a document may have."""
    data = bytearray()
    while len(data) <= limits.MAX_DOCUMENT_BYTES and (chunk := next(chunks, None)) is not None:
        data += chunk
    return bytes(data)

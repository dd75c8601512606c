"""`jaxnmt translate`."""

import contextlib
import itertools
import logging
import time
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, BinaryIO

from decode import logs, process, streams
from decode.invocation import Invocation
from jaxnmt import documents, limits
from jaxnmt.documents.text import TextStream
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.sniffing import PACKED_SUFFIXES, read_head
from jaxnmt.passages.keeping import Wishes
from jaxnmt.passages.passage import Passage, plain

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

    loaded = process.load(invocation.settings)  # and JAX, now that the flags are known to be good
    from jaxnmt.passages.translator import PassageModel, PassageTranslator

    model, started = PassageModel(loaded, invocation.options), time.perf_counter()
    translator = PassageTranslator([model])
    sources = [*invocation.sources, *loaded.files, *filter(None, [own.get("glossary")])]
    with streams.open_output(own.get("output", ""), sources, whole=True) as output:
        if format == "text":
            _stream(TextStream(chunks, name, encoding), output, translator, wishes)
        else:

            def translate(passages: Sequence[Passage]) -> list[Passage]:
                with logs.progress(total=sum(len(plain(x)) for x in passages), unit="char") as bar:
                    return translator.translate(passages, wishes, bar)

            source, target, *_ = model.direction
            details = {"encoding": encoding, "source_language": source, "target_language": target}
            output.write(
                documents.translate_bytes(_whole(chunks), format, translate, name=name, **details)
            )
    logger.info("Translated %s in %.2f s", name, time.perf_counter() - started)
    return 0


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

"""From a document's bytes or text to those of its translation."""

import importlib
import re
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TypeAlias

from jaxnmt import limits
from jaxnmt.documents import encodings
from jaxnmt.documents.document import Document
from jaxnmt.documents.recognition import FORMATS, refuse_binary
from jaxnmt.errors import JaxnmtError
from jaxnmt.passages.passage import Passage

Translate: TypeAlias = Callable[[Sequence[Passage]], Sequence[Passage]]

_LANGUAGE = re.compile(r"[A-Za-z0-9]+([-_@][A-Za-z0-9]+)*")


def parse(
    text: str,
    format: str,
    *,
    name: str = "input",
    source_language: str | None = None,
    target_language: str | None = None,
) -> Document:
    """The passages of a document in any format, and the way to put them back."""
    reader = _reader(format)
    _check_size(len(text), name)
    if target_language and not _LANGUAGE.fullmatch(target_language):
        raise JaxnmtError(f"{target_language!r} is not the code of a language")
    document = Document(text, name, source_language, target_language)
    reader.read(document)
    return document


def translate_string(
    text: str,
    format: str,
    translate: Translate,
    *,
    name: str = "input",
    source_language: str | None = None,
    target_language: str | None = None,
) -> str:
    """The document in translation. `translate` is called once, with all of its passages."""
    document = parse(
        text, format, name=name, source_language=source_language, target_language=target_language
    )
    return document.rebuilt(translate(document.passages))


def translate_bytes(
    data: bytes,
    format: str,
    translate: Translate,
    *,
    name: str = "input",
    encoding: str | None = None,
    source_language: str | None = None,
    target_language: str | None = None,
) -> bytes:
    """Like `translate_string`, for a file. `encoding` serves if the file declares none."""
    rules = _reader(format).ENCODING
    _check_size(len(data), name)
    refuse_binary(data, name)
    source = encodings.decoded(data, rules, encoding, name)
    text = translate_string(
        source.text,
        format,
        translate,
        name=name,
        source_language=source_language,
        target_language=target_language,
    )
    return data if text == source.text else encodings.encoded(text, source, rules, name)


def _reader(format: str) -> ModuleType:
    """A module with `read` and `ENCODING`. It is imported late, along with its parser."""
    if format not in FORMATS:
        raise JaxnmtError(f"{format!r} is not a format; they are {', '.join(FORMATS)}")
    return importlib.import_module(f"jaxnmt.documents.{format}")


def _check_size(size: int, name: str) -> None:
    if size > limits.MAX_DOCUMENT_BYTES:
        raise JaxnmtError(
            f"{name}: larger than the limit of {limits.MAX_DOCUMENT_BYTES:,} bytes for a document"
        )

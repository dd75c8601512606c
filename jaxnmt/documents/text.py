"""Plain text: each line is a passage, with its ending. A file of it can be streamed."""

import codecs
import itertools
import logging
import re
from collections.abc import Iterable, Iterator

from jaxnmt import limits
from jaxnmt.documents import encodings
from jaxnmt.documents.document import Document
from jaxnmt.documents.recognition import refuse_binary
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.sniffing import detect_encoding, read_head
from jaxnmt.passages.passage import Passage, plain

logger = logging.getLogger(__name__)

ENCODING = encodings.Rules()
_LINE = re.compile(r"[^\n]*+\n|[^\n]++")
_RAW_BYTE = re.compile("[\udc80-\udcff]")


def read(document: Document) -> None:
    lines = [(line,) for line in _LINE.findall(document.source)]
    document.add(0, len(document.source), lines, lambda lines, _: "".join(map(plain, lines)))


class TextStream:
    """Unicode is written as it was read, with its mark. Any other encoding becomes UTF-8."""

    def __init__(self, chunks: Iterator[bytes], name: str, encoding: str | None) -> None:
        given = encoding and encodings.codec_named(encoding)
        if encoding and not given:
            raise JaxnmtError(f"--input-encoding: {encoding!r} is not a known encoding")
        head = read_head(chunks)
        refuse_binary(head, name)
        self._codec, length = detect_encoding(head, given)
        self._chunks, self._name = itertools.chain([head[length:]], chunks), name
        self._written = self._codec if self._codec.startswith("utf-") else "utf-8"
        self.mark = head[:length]

    def passages(self) -> Iterator[Passage]:
        """Each line as soon as it has arrived. Bytes that are not valid go along as they are."""
        is_valid = True
        for number, line in enumerate(self._lines(), 1):
            if is_valid and not line.isascii() and _RAW_BYTE.search(line):
                is_valid = False
                logger.warning(
                    "%s, line %d: not valid %s, so some words are copied as they are; if the text "
                    "has another encoding, name it with --input-encoding",
                    *(self._name, number, self._codec),
                )
            yield (line,)

    def encoded(self, passages: Iterable[Passage]) -> bytes:
        return "".join(map(plain, passages)).encode(self._written, "surrogateescape")

    def _lines(self) -> Iterator[str]:
        is_wide = self._codec.startswith(("utf-16", "utf-32"))
        decoder = codecs.getincrementaldecoder(self._codec)(
            "strict" if is_wide else "surrogateescape"
        )
        pending: list[str] = []
        number, size = 1, 0
        for chunk in itertools.chain(filter(None, self._chunks), [b""]):
            try:
                *ended, rest = decoder.decode(chunk, final=not chunk).split("\n")
            except UnicodeError:
                raise JaxnmtError(f"{self._name}, from line {number}: not {self._codec}") from None
            for end in ended:
                yield "".join([*pending, end, "\n"])
                number, pending, size = number + 1, [], 0
            pending.append(rest)
            if (size := size + len(rest)) > limits.MAX_DOCUMENT_BYTES:
                raise JaxnmtError(
                    f"{self._name}, line {number}: longer than the limit of "
                    f"{limits.MAX_DOCUMENT_BYTES:,} characters"
                )
        if size:
            yield "".join(pending)

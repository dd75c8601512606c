"""Parallel text: from two files, a TSV or a TMX."""

import contextlib
import hashlib
import io
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO, NamedTuple, cast

from jaxnmt.errors import JaxnmtError
from jaxnmt.files import open_binary, read_chunks
from jaxnmt.files.lines import TruncatedLine, read_lines
from jaxnmt.files.sniffing import CHUNK_BYTES, detect_encoding
from train.tmx import read_tmx

logger = logging.getLogger(__name__)

_MOST_HELD_OUT = 500
_XML_START = re.compile(r"\s*(<!--.*?-->\s*)?<(\?xml\s|!DOCTYPE\s+tmx|tmx[\s>])", re.DOTALL)
_SPREADSHEET_QUOTES = re.compile(r'"[^"]*(""[^"]*)+"')


class Corpus(NamedTuple):
    name: str
    sources: list[str]
    targets: list[str]
    languages: Sequence[str] = ()  # of a TMX

    def digest(self) -> str:
        digest = hashlib.sha256()
        for line in (*self.sources, *self.targets):
            digest.update(f"{line}\n".encode())
        return digest.hexdigest()


def read_corpus(
    paths: Sequence[str], encoding: str = "", languages: Sequence[str] = (), *, tsv: bool = False
) -> Corpus:
    if len(paths) == 2:
        return _read_sides(paths, encoding)
    [path] = paths
    with open_binary(path) as stream:
        if not tsv and _is_xml(stream, path):
            return _corpus(path, *read_tmx(stream, path, languages, encoding))
        lines = read_lines(stream, encoding=encoding or None, name=path)
        corpus = _corpus(path, _columns(lines, path))
    _check_has_text(path, corpus.sources + corpus.targets)
    return corpus


def hold_out(corpus: Corpus, share: float) -> tuple[Corpus, Corpus]:
    """The rest, and a slice that depends on the text alone. No source sentence is in both."""
    pairs = list(zip(corpus.sources, corpus.targets, strict=True))
    distinct = {source: target for source, target in pairs if source.strip() and target.strip()}
    count = min(max(1, round(share * len(distinct))), _MOST_HELD_OUT)
    if count >= len(distinct):
        raise JaxnmtError(
            f"{corpus.name}: too few pairs to hold some out: give --valid-sets or --held-out 0"
        )
    shuffled = sorted(distinct, key=lambda source: hashlib.sha256(source.encode()).digest())
    held = {source: distinct[source] for source in shuffled[:count]}
    logger.info("Holding out %d pairs to validate on", count)
    rest = _corpus(corpus.name, (pair for pair in pairs if pair[0] not in held))
    return rest, _corpus(f"the held-out part of {corpus.name}", held.items())


def _corpus(name: str, pairs: Iterable[tuple[str, str]], languages: Sequence[str] = ()) -> Corpus:
    listed = list(pairs)
    return Corpus(name, [x for x, _ in listed], [x for _, x in listed], languages)


def _read_sides(paths: Sequence[str], encoding: str) -> Corpus:
    def lines(path: str) -> list[str]:
        with open_binary(path) as stream:
            if _is_xml(stream, path):
                raise JaxnmtError(f"{path} is XML, not one side's text: give a TMX file alone")
            found = list(read_lines(stream, encoding=encoding or None, name=path))
        _check_has_text(path, found)
        return found

    sources, targets = map(lines, paths)
    if len(sources) != len(targets):
        raise JaxnmtError(
            f"{paths[0]} has {len(sources):,} lines but {paths[1]} has {len(targets):,}: "
            "parallel files need the same number"
        )
    return Corpus(" and ".join(paths), sources, targets)


def _check_has_text(path: str, lines: list[str]) -> None:
    if not any(map(str.strip, lines)):
        raise JaxnmtError(f"{path} is empty")


def _is_xml(stream: BinaryIO, path: str) -> bool:
    """Leaves the stream where it is, as it may be a pipe."""
    head = b""
    with contextlib.suppress(OSError, JaxnmtError):  # which the reader will meet again
        stored = cast(io.BufferedReader, stream).peek(CHUNK_BYTES)
        head = next(read_chunks(io.BytesIO(stored), path), b"")
    encoding, mark = detect_encoding(head)
    return bool(_XML_START.match(head[mark:].decode(encoding, "replace")))


def _columns(lines: Iterable[str], path: str) -> Iterator[tuple[str, str]]:
    """As in Marian, nothing is quoted or escaped."""
    has_warned = False
    for number, line in enumerate(lines, 1):
        if isinstance(line, TruncatedLine) or not line.strip():
            yield line, line  # to be dropped and counted, like any long or empty pair
            continue
        fields = line.split("\t")
        if len(fields) < 2 or any(map(str.strip, fields[2:])):
            raise JaxnmtError(
                f"{path}, line {number}: a lone file is TMX, or has a source, a tab and a target "
                f"on each line, but this line has {len(fields) - 1 or 'no'} tabs"
            )
        starts_all_quoted = number == 1 and all(x[:1] == x[-1:] == '"' for x in fields)
        if not has_warned and (
            starts_all_quoted or any(map(_SPREADSHEET_QUOTES.fullmatch, fields))
        ):
            has_warned = True
            logger.warning(
                "%s, line %d: quoted as by a spreadsheet, but quotes are taken for text",
                *(path, number),
            )
        yield fields[0], fields[1]

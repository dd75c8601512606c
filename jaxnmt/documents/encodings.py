"""Read a document in the encoding that it has, and write it so that its declaration stays true."""

import codecs
import dataclasses
import logging
from collections.abc import Callable
from typing import NamedTuple

from jaxnmt.errors import JaxnmtError
from jaxnmt.files.sniffing import detect_encoding

logger = logging.getLogger(__name__)

_ASCII = "<a+b>\n"


@dataclasses.dataclass(frozen=True)
class Rules:
    """What a format says about encodings."""

    declared: Callable[[str], str | None] = lambda text: None
    """Finds the declaration, in text of which only the ASCII need be right."""
    has_references: bool = False
    """Whether `&#233;` can stand for a character that the encoding lacks."""
    as_browsers: bool = False
    """Whether names mean what they do on the web, and no byte is an error."""


class Source(NamedTuple):
    text: str
    mark: bytes
    codec: str
    named_codec: str
    """What a strict reader would use: browsers take Latin-1 and ASCII for Windows-1252."""


def decoded(data: bytes, rules: Rules, given: str | None, name: str) -> Source:
    """By the byte-order mark, the declaration, the encoding `given`, or else as UTF-8."""
    if given and not codec_named(given):
        raise JaxnmtError(f"--input-encoding: {given!r} is not a known encoding")
    codec, mark = detect_encoding(data, given and codec_named(given))
    named, is_known = codec, bool(mark or given) or _is_wide(codec)
    if not mark and not _is_wide(codec) and (label := rules.declared(data.decode("latin-1"))):
        if declared := (rules.as_browsers and _web_codec(label)) or codec_named(label):
            codec, named, is_known = declared, codec_named(label) or declared, True
            if _ASCII.encode(codec, "ignore") != _ASCII.encode():  # but we read it as ASCII
                codec = named = "utf-8"
        elif not (given or rules.as_browsers):
            raise JaxnmtError(
                f"{name}: declares the unknown encoding {label!r}; name it with --input-encoding"
            )
    body = data[mark:]
    try:
        return Source(body.decode(codec), data[:mark], codec, named)
    except UnicodeError as error:
        line = body[: getattr(error, "start", 0)].decode(codec, "ignore").count("\n") + 1
    fault = f"{name}, line {line}: not valid {codec}"
    advice = "" if is_known else "; name its encoding with --input-encoding"
    if not rules.as_browsers or _is_wide(codec):
        raise JaxnmtError(fault + advice)
    if not is_known:
        codec = named = "cp1252"
        fault += ", so it is read as Windows-1252"
    try:
        text = body.decode(codec, "surrogateescape")
    except UnicodeError:
        raise JaxnmtError(fault) from None
    logger.warning("%s%s", fault, advice)
    return Source(text, data[:mark], codec, named)


def encoded(text: str, source: Source, rules: Rules, name: str) -> bytes:
    """In the source's encoding, unless the text now declares UTF-8 or needs it."""
    if source.codec.startswith("utf-"):
        return source.mark + text.encode(source.codec, "surrogateescape")
    if codec_named(rules.declared(text) or "") == "utf-8":
        return text.encode()
    lacking = [x for x in set(text) - set(source.text) if not _is_held(x, source)]
    if lacking and not rules.has_references:
        logger.warning("%s: written as UTF-8, since %s lacks %r", name, source.codec, min(lacking))
        return text.encode("utf-8-sig")
    references = {ord(x): f"&#{ord(x)};" for x in lacking}
    return text.translate(references).encode(source.codec, "surrogateescape")


def codec_named(label: str) -> str | None:
    """Python's name for an encoding of text."""
    try:
        "\n".encode(label)
    except (LookupError, ValueError):
        return None
    return codecs.lookup(label).name.removesuffix("-sig")


def _web_codec(label: str) -> str | None:
    import webencodings

    encoding = webencodings.lookup(label)
    return encoding and codec_named(encoding.codec_info.name)


def _is_wide(codec: str) -> bool:
    return codec.startswith(("utf-16", "utf-32"))


def _is_held(character: str, source: Source) -> bool:
    return (
        character.encode(source.named_codec, "ignore").decode(source.codec, "ignore") == character
    )

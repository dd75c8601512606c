"""Tell a file's format from its name, and a binary file from text."""

import re
from pathlib import PurePath

from jaxnmt.errors import JaxnmtError
from jaxnmt.files import PathLike
from jaxnmt.files.sniffing import CHUNK_BYTES, detect_encoding

FORMATS = ("text", "html", "markdown", "srt", "vtt", "po")

_SUFFIXES = {
    **dict.fromkeys(["html", "htm", "shtml"], "html"),
    **dict.fromkeys(["md", "markdown", "mdown", "mkd"], "markdown"),
    **dict.fromkeys(["po", "pot"], "po"),
    "srt": "srt",
    "vtt": "vtt",
}
# None that is also a language's code, as `pl`, `ts` and `cs` are.
_REFUSED = re.compile(
    "docx?|xlsx?|pptx?|od[tspg]|rtf|pdf|epub|mobi|pages|eml|mht(ml)?|xhtml|svg|xml|xlf|xliff|tmx"
    "|jsonl?|ya?ml|toml|ini|[ct]sv|ipynb|rst|tex|adoc|asciidoc|org|mdx|ass|ssa|sub|sbv|ttml"
    "|mo|properties|strings|resx|arb|ftl|py|js|css|php|zip|tar|png|jpe?g|gif|mp[34]|mkv"
)
_LANGUAGE = re.compile(r"[a-z]{2}([-_][a-z]{2,4})?")
_SIGNATURE = re.compile(
    rb"%PDF-\d|PK\x03\x04|\x89PNG|\xff\xd8\xff|GIF8[79]a|\x7fELF|\xd0\xcf\x11\xe0|\{\\rtf1"
    rb"|\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\xde\x12\x04\x95|\x95\x04\x12\xde"
)
_CONTROL = re.compile(r"[\x00-\x06\x10-\x19\x1c-\x1f]")  # but those of terminals and ISO 2022


def format_of(path: PathLike) -> str:
    """The format that a file's name stands for. A name that says nothing means text."""
    suffixes = PurePath(path).name.lower().split(".")[1:]
    for suffix in reversed(suffixes[-2:]):
        if suffix in _SUFFIXES:
            return _SUFFIXES[suffix]
        if _LANGUAGE.fullmatch(suffix) and suffixes[-2:-1] in (["html"], ["htm"]):
            continue  # a web server's index.html.en
        if _REFUSED.fullmatch(suffix):
            raise JaxnmtError(
                f"{path}: cannot translate .{suffix} files. The formats are {', '.join(FORMATS)}; "
                "if it is one of those, say which with --format"
            )
        break
    return "text"


def refuse_binary(head: bytes, name: str) -> None:
    """Raises if a file that starts with these bytes is not text. A stray control is let pass."""
    head = head[:CHUNK_BYTES]
    text = head.decode(detect_encoding(head)[0], "replace")
    controls = len(_CONTROL.findall(text))
    is_noise = controls > max(2, len(text) // 100) or (
        controls > 0 and "\0" in text and "\ufffd" in text
    )
    if is_noise or _SIGNATURE.match(head):
        raise JaxnmtError(f"{name}: not a text file. The formats are {', '.join(FORMATS)}")

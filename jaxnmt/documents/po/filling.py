"""Fill a catalogue's empty entries, and mark them fuzzy so that a person looks them over."""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence

from jaxnmt.documents.document import Copy, Document
from jaxnmt.documents.encodings import codec_named
from jaxnmt.documents.po import directives
from jaxnmt.documents.po.entries import Entry, declared_encoding, entries, quoted
from jaxnmt.documents.po.header import Header
from jaxnmt.documents.po.messages import Message
from jaxnmt.passages.passage import Passage

logger = logging.getLogger(__name__)

_CREDITS = ("translator-credits", "translator_credits", "Your names", "Your emails")


def read(document: Document) -> None:
    catalogue = _Catalogue(document)
    passages = [x for _, messages in catalogue.empty for each in messages for x in each.passages]
    # One site, since what the header must say depends on all of the translations.
    document.add(0, len(document.source), passages, catalogue.write)


class _Catalogue:
    def __init__(self, document: Document) -> None:
        self._document = document
        codec = codec_named(declared_encoding(document.source) or "") or "utf-8"
        found = list(entries(document, codec))
        self._header_entry = next((entry for entry in found if entry.is_header), None)
        self._header = Header(document, self._header_entry)
        newline = re.search(r"\r\n?|\n", document.source)
        self._newline = newline[0] if newline else "\n"
        self.empty = [(entry, messages) for entry in found if (messages := self._messages(entry))]

    def _messages(self, entry: Entry) -> list[Message]:
        """For each plural form of an entry that is to be filled, the message to translate."""
        text = entry.fields["msgid"].text
        if not text or text in _CREDITS or any(field.text for field in entry.translations):
            return []
        syntax = directives.syntax_of(formats := directives.formats_in(entry.flags))
        if not syntax:
            place = self._document.where(entry.fields["msgid"].start)
            logger.warning("%s: left empty, as %s-format is not known", place, "/".join(formats))
            return []
        texts = [entry.fields[key].text for key in ("msgid", "msgid_plural") if key in entry.fields]
        return [Message(text, syntax) for text in texts]

    def write(self, translations: Sequence[Passage], copy: Copy) -> str:
        source, remaining = self._document.source, iter(translations)
        edits: list[tuple[int, int, str]] = []
        has_plurals = False
        for entry, messages in self.empty:
            own = [list(itertools.islice(remaining, len(each.passages))) for each in messages]
            texts = [each.written(x) for each, x in zip(messages, own, strict=True)]
            edits += self._edits(entry, dict(self._fields(messages, texts)))
            has_plurals |= len(messages) > 1
        if self._header_entry:
            field, added = self._header_entry.translations[0], "".join(x[2] for x in edits)
            text = source[field.start : field.end]
            text = self._header.updated(text, added, has_plurals, self._newline)
            edits.append((field.start, field.end, text))
        parts: list[str] = []
        done = 0
        for start, end, text in sorted(edits):
            parts += source[done:start], text
            done = end
        return "".join(parts) + source[done:]

    def _fields(self, messages: list[Message], texts: list[str]) -> Iterator[tuple[str, str]]:
        if len(messages) == 1:
            yield "msgstr", texts[0]
            return
        singular, plural = (message.directives for message in messages)
        for index, numbers in enumerate(self._header.plurals):
            # "One file" cannot stand for 21 as well, as Russian's first form does.
            omits_number = plural[: len(singular)] == singular
            fits = singular == plural or (omits_number and numbers in ([1], [0, 1]))
            is_singular = 1 in numbers and 2 not in numbers and fits
            yield f"msgstr[{index}]", texts[0 if is_singular else 1]

    def _edits(self, entry: Entry, fields: dict[str, str]) -> Iterator[tuple[int, int, str]]:
        newline, wraps = self._newline, "no-wrap" not in entry.flags
        text = newline.join(quoted(key, text, newline, wraps) for key, text in fields.items())
        yield entry.translations[0].start, entry.translations[-1].end, text
        if "fuzzy" in entry.flags:
            return
        if entry.flags_at is not None:
            yield entry.flags_at, entry.flags_at, " fuzzy,"
        else:
            first = next(iter(entry.fields.values())).start
            at = first if entry.previous_at is None else entry.previous_at
            yield at, at, f"#, fuzzy{newline}"

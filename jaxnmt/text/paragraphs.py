"""Taking a text apart into sentences, and putting their translations together with its spacing."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from jaxnmt import limits
from jaxnmt.text.abbreviations import Abbreviations
from jaxnmt.text.cutting import cut
from jaxnmt.text.sentences import sentence_ends
from jaxnmt.text.spacing import gap_between

_TAGS = re.compile(r"(?:>>[^\s<>]{1,64}<<\s*){0,4}")  # short, since every part repeats them
_LINE = re.compile(r"\S[^\n]*")
_PARAGRAPH = re.compile(r"\S[^\n]*(?:\n[^\S\n]*\S[^\n]*)*")


class Part(NamedTuple):
    """A sentence, or a part of a long one."""

    before: str  # the whitespace since the last part
    tag: str
    text: str

    @property
    def source(self) -> str:
        """What the model reads."""
        return f"{self.tag} {self.text}" if self.tag else self.text


class Layout(NamedTuple):
    parts: list[Part]
    after: str  # the whitespace at the end

    def filled(self, translations: Sequence[str]) -> str:
        """The text, with these in place of its parts."""
        pieces, last_source, last = [], "", ""
        for part, translation in zip(self.parts, translations, strict=True):
            gap = gap_between((last, translation), (last_source, part.text), part.before)
            pieces += [gap, translation]
            last_source, last = part.text, translation or last
        return "".join(pieces) + self.after


@dataclasses.dataclass(frozen=True)
class Splitter:
    mode: str | None  # an ssplit-mode. With none, not even a line break ends a sentence.
    count_tokens: Callable[[str], int]
    most_tokens: int  # in a part, without its end-of-sentence; 0 for no limit
    abbreviations: Abbreviations = Abbreviations()
    factors: bool = False
    tags: bool = True  # without, a leading `>>xx<<` is text like any other

    def split(self, text: str) -> Layout:
        """A tag at the start of a line or paragraph holds until the next one."""
        parts, tag, gap, done = [], "", "", 0
        for start, block in self._blocks(text):
            gap += text[done:start]
            done = start + len(block)
            if tagged := _tags(block) if self.tags else "":
                tag, block = tagged.strip(), block[len(tagged) :]
            end = 0
            for first, last in self._spans(block, tag):
                parts.append(Part(gap + block[end:first], tag, self._unwrapped(block[first:last])))
                gap, end = "", last
        return Layout(parts, gap + text[done:])

    def _blocks(self, text: str) -> Iterator[tuple[int, str]]:
        """What no sentence reaches beyond, without whitespace at its ends, and where it starts."""
        if self.mode is None:
            yield len(text) - len(text.lstrip()), text.strip()
            return
        for match in (_PARAGRAPH if self.mode == "wrapped_text" else _LINE).finditer(text):
            yield match.start(), match[0].rstrip()

    def _spans(self, block: str, tag: str) -> Iterator[tuple[int, int]]:
        ends = []
        if self.mode in ("paragraph", "wrapped_text"):
            ends = sentence_ends(block, self.abbreviations, factors=self.factors)
        taken = self.count_tokens(tag) if tag else 0
        room = max(1, self.most_tokens - taken)

        def parts_needed(text: str) -> int:
            source = Part("", tag, self._unwrapped(text)).source
            if not self.most_tokens or (source.isascii() and len(source) < self.most_tokens):
                return 1
            by_tokens = -(-(self.count_tokens(source) - taken) // room)
            return max(by_tokens, -(-len(source) // limits.MAX_LINE_CHARS))

        for start, end in itertools.pairwise([0, *ends, len(block)]):
            if sentence := block[start:end].lstrip():
                yield from cut(sentence, parts_needed, end - len(sentence))

    def _unwrapped(self, text: str) -> str:
        if self.mode != "wrapped_text":
            return text
        return " ".join(line.strip() for line in text.split("\n"))


def _tags(text: str) -> str:
    return match[0] if (match := _TAGS.match(text)) else ""

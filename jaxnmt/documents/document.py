"""A document is its source, and the places in it where translations go. The rest is copied."""

import bisect
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

from jaxnmt.passages.passage import Passage

Copy: TypeAlias = Callable[[int, int], str]
"""The source between two offsets, with the translations that lie wholly inside."""

Write: TypeAlias = Callable[[Sequence[Passage], Copy], str]
"""What takes a site's place, given the translations of its passages."""


class _Site(NamedTuple):
    start: int
    end: int
    passages: slice
    write: Write


class Document:
    def __init__(
        self,
        source: str,
        name: str,
        source_language: str | None = None,
        target_language: str | None = None,
    ) -> None:
        self.source = source
        self.name = name
        self.source_language = source_language
        self.target_language = target_language
        self.passages: list[Passage] = []
        self._sites: list[_Site] = []

    def add(self, start: int, end: int, passages: Iterable[Passage], write: Write) -> None:
        """Marks a site, which is written anew if any of its passages changes.

        Sites may nest, as an attribute does in a sentence. One with no passages is a declaration,
        such as the language, and is written anew if anything changes.
        """
        first = len(self.passages)
        self.passages.extend(passages)
        self._sites.append(_Site(start, end, slice(first, len(self.passages)), write))

    def rebuilt(self, translations: Sequence[Passage]) -> str:
        """The document with a translation for each of `passages`."""
        translations = list(translations)
        if len(translations) != len(self.passages):
            raise ValueError(f"{len(translations)} translations of {len(self.passages)} passages")
        if translations == self.passages:
            return self.source
        sites = [
            site
            for site in self._sites
            if not (own := self.passages[site.passages]) or translations[site.passages] != own
        ]
        sites.sort(key=lambda site: (site.start, -site.end))
        starts = [site.start for site in sites]
        writing: set[int] = set()  # a site's writer copies parts of that site

        def copy(start: int, end: int) -> str:
            parts: list[str] = []
            for index in range(bisect.bisect_left(starts, start), bisect.bisect_left(starts, end)):
                site = sites[index]
                if start <= site.start and site.end <= end and index not in writing:
                    writing.add(index)
                    parts += (
                        self.source[start : site.start],
                        site.write(translations[site.passages], copy),
                    )
                    writing.remove(index)
                    start = site.end
            return "".join(parts) + self.source[start:end]

        return copy(0, len(self.source))

    def where(self, offset: int) -> str:
        """The file and line, for a message."""
        line = self.source.count("\n", 0, offset) + 1
        return f"{self.name}, line {line}"


def primary_language(code: str) -> str:
    """`pt` for `pt-BR` or `pt_BR`."""
    return code.strip().lower().replace("_", "-").partition("-")[0]

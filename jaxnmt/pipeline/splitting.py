"""From lines to the sentences that are searched, and from their results to the lines' own."""

import collections
import logging
from collections.abc import Iterable, Iterator

from jaxnmt import limits
from jaxnmt.config.options import Options
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import TruncatedLine
from jaxnmt.pipeline.answers import failed
from jaxnmt.pipeline.codecs import codecs
from jaxnmt.pipeline.joining import joined
from jaxnmt.pipeline.loading import LoadedModels
from jaxnmt.pipeline.pairs import Line, split_mode
from jaxnmt.pipeline.requests import Sentence
from jaxnmt.results import Translation
from jaxnmt.text.paragraphs import Layout, Part, Splitter

logger = logging.getLogger(__name__)

_DEFAULT_BREAK = 128  # Bergamot's


def choose_splitter(loaded: LoadedModels, options: Options, most_tokens: int) -> Splitter | None:
    """None if the options leave lines whole. `most_tokens` is the most that a request may have."""
    mode, longest = split_mode(options), options.text.max_length_break
    if longest is None:
        longest = _DEFAULT_BREAK if mode else 0
    if not mode and not longest:
        return None
    source, _ = codecs(loaded, options)

    def count_tokens(text: str) -> int:
        try:
            return len(source.encode(text))
        except JaxnmtError:  # it comes again when the sentence is translated, and fails its line
            return 0

    room = longest and max(1, min(longest, most_tokens, options.text.max_length or longest) - 1)
    return Splitter(mode, count_tokens, room, loaded.abbreviations, len(source.vocabularies) > 1)


class Splitting:
    """One call's lines. `sentences` may run on another thread than `results`, ahead of it."""

    def __init__(self, splitter: Splitter | None, *, n_best: bool) -> None:
        self._splitter, self._n_best = splitter, n_best
        # A line that is left whole has no layout.
        self._waiting: collections.deque[tuple[Line, Layout | None]] = collections.deque()
        self._ready: collections.deque[Translation] = collections.deque()

    def sentences(self, lines: Iterable[Line]) -> Iterator[Sentence]:
        """At least one for each line."""
        for line in lines:
            layout = self._layout(line)
            self._waiting.append((line, layout))
            if layout is None:
                yield Sentence(*line)
            else:
                for index, part in enumerate(layout.parts):
                    yield Sentence(line.number, part.source, line.other, index)

    def results(self, of_sentences: Iterable[Translation]) -> list[Translation]:
        """Takes the next sentences' results, and gives those of the lines that they complete."""
        self._ready += of_sentences
        finished = []
        while self._waiting:
            line, layout = self._waiting[0]
            count = len(layout.parts) if layout else 1
            if count > len(self._ready):
                break
            self._waiting.popleft()
            own = [self._ready.popleft() for _ in range(count)]
            finished.append(self._joined(line, layout, own) if layout else own[0])
        return finished

    def _layout(self, line: Line) -> Layout | None:
        if self._splitter is None:
            return None
        if isinstance(line.text, TruncatedLine) and self._splitter.mode:
            return Layout([Part("", "", "")], "")  # refused in `_joined`: its end was never read
        if isinstance(line.text, TruncatedLine):
            return None
        layout = self._splitter.split(line.text)
        if self._n_best or line.other is not None:
            if len(layout.parts) > 1:
                name = "n-best" if self._n_best else "force-decode"
                logger.warning("Line %d is not split or cut, because of %s", line.number, name)
            return None
        if self._splitter.mode is None and len(layout.parts) <= 1:
            return None
        return layout if layout.parts else layout._replace(parts=[Part("", "", "")])

    def _joined(self, line: Line, layout: Layout, results: list[Translation]) -> Translation:
        assert self._splitter is not None
        if first_failure := next((result for result in results if result.error), None):
            return first_failure
        tags = [
            self._splitter.count_tokens(part.tag) if part.tag and part.tag == earlier.tag else 0
            for earlier, part in zip(layout.parts, layout.parts[1:], strict=False)
        ]
        try:
            if isinstance(line.text, TruncatedLine):
                raise JaxnmtError(f"longer than the limit of {limits.MAX_LINE_CHARS:,} characters")
            return joined(layout.filled([result.text for result in results]), results, [0, *tags])
        except JaxnmtError as error:
            logger.warning("Line %d is left empty: %s", line.number, error)
            return failed(str(error))

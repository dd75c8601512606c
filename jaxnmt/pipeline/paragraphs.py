"""From lines to the sentences that are searched, and from their results to the lines' own."""

import collections
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from jaxtyping import Float

from jaxnmt.config.options import Options
from jaxnmt.errors import JaxnmtError, Notice
from jaxnmt.files.lines import TruncatedLine
from jaxnmt.loading.codecs import codecs, direction
from jaxnmt.loading.models import LoadedModels
from jaxnmt.pipeline.answering import failed
from jaxnmt.pipeline.encoding import TOO_LONG, most_tokens
from jaxnmt.pipeline.lines import Line, split_mode
from jaxnmt.pipeline.review import Review
from jaxnmt.results import Hypothesis, Translation
from jaxnmt.text.paragraphs import Layout, Part, Splitter

_DEFAULT_BREAK = 128  # Bergamot's
_MOST_ALIGNMENT_VALUES = 1 << 26  # some 8,000 tokens on each side


def choose_splitter(loaded: LoadedModels, options: Options) -> Splitter | None:
    """None if the options leave lines whole."""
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

    most = min(longest, most_tokens(loaded, options), options.text.max_length or longest)
    room = longest and max(1, most - 1 - direction(loaded, options).added)
    vocabulary, *factors = source.vocabularies
    tags = vocabulary.takes_tags
    return Splitter(mode, count_tokens, room, loaded.abbreviations, bool(factors), tags)


class Paragraphs:
    """One call's lines. `sentences` may run on another thread than `results`, ahead of it."""

    def __init__(self, splitter: Splitter | None, review: Review, *, n_best: bool) -> None:
        self._splitter, self._review, self._n_best = splitter, review, n_best
        # Each line with its layout, if it has one, and whether it goes whole all the same.
        self._waiting: collections.deque[tuple[Line, Layout | None, bool]] = collections.deque()
        self._ready: collections.deque[Translation] = collections.deque()

    def sentences(self, lines: Iterable[Line]) -> Iterator[Line]:
        """At least one for each line."""
        for line in lines:
            layout = self._layout(line)
            whole = (self._n_best or line.other is not None) and not _is_cut_off(line)
            self._waiting.append((line, layout, whole))
            if layout is None or whole:
                yield line
            else:
                for index, part in enumerate(layout.parts):
                    yield Line(line.number, part.source, line.other, index)

    def results(self, of_sentences: Iterable[Translation]) -> list[Translation]:
        """Takes the next sentences' results, and gives those of the lines that they complete."""
        self._ready += of_sentences
        finished = []
        while self._waiting:
            line, layout, whole = self._waiting[0]
            count = len(layout.parts) if layout and not whole else 1
            if count > len(self._ready):
                break
            self._waiting.popleft()
            own = [self._ready.popleft() for _ in range(count)]
            finished.append(self._joined(line, layout, own) if layout and not whole else own[0])
            if layout and count < len(layout.parts):
                reason = f"because of {'n-best' if self._n_best else 'force-decode'}"
                message = f"is not split or cut, {reason}"
                self._review.notices.add(Notice("unsplit", line.number, message))
            self._review.check(line, finished[-1], own)
        return finished

    def _layout(self, line: Line) -> Layout | None:
        if self._splitter is None:
            return None
        if _is_cut_off(line):  # refused in `_joined`
            return Layout([Part("", "", "")], "") if self._splitter.mode else None
        layout = self._splitter.split(line.text)
        if self._splitter.mode is None and len(layout.parts) <= 1:
            return None
        return layout if layout.parts else layout._replace(parts=[Part("", "", "")])

    def _joined(self, line: Line, layout: Layout, results: list[Translation]) -> Translation:
        assert self._splitter is not None
        if _is_cut_off(line):
            return failed(TOO_LONG)
        if first_failure := next((result for result in results if result.error), None):
            return first_failure
        tags = [
            self._splitter.count_tokens(part.tag) if part.tag and part.tag == earlier.tag else 0
            for earlier, part in itertools.pairwise(layout.parts)
        ]
        try:
            return _as_one(layout.filled([result.text for result in results]), results, [0, *tags])
        except JaxnmtError as error:
            return failed(str(error))


def _is_cut_off(line: Line) -> bool:
    """Whether its end was never read."""
    return isinstance(line.text, TruncatedLine)


def _as_one(text: str, results: Sequence[Translation], tags: Sequence[int]) -> Translation:
    """As if the line were one sentence, whose end-of-sentence stands for all of theirs.

    `tags` has the number of tokens with which each sentence repeats the tag of an earlier one.
    """
    found = [result.best for result in results]
    finished = all(hypothesis.finished for hypothesis in found)
    source_length = sum(result.source_length for result in results) - sum(tags)
    source_tokens = alignment = None
    if results[0].source_tokens is not None:
        own = ((r.source_tokens or ())[tag:] for r, tag in zip(results, tags, strict=True))
        source_tokens = tuple(itertools.chain.from_iterable(own))
        alignment = _alignment(found, tags, source_length)[: None if finished else -1]
    best = Hypothesis(
        text,
        sum(hypothesis.score for hypothesis in found),
        tuple(token for hypothesis in found for token in hypothesis.tokens),
        finished,
        tuple(map(sum, zip(*(hypothesis.model_scores for hypothesis in found), strict=True))),
        None if found[0].word_scores is None else _word_scores(found)[: None if finished else -1],
        alignment,
    )
    unknown = dict.fromkeys("".join(result.unknown_characters for result in results))
    return Translation((best,), source_tokens, source_length, unknown_characters="".join(unknown))


def _word_scores(found: Sequence[Hypothesis]) -> tuple[float, ...]:
    words: list[float] = []
    ends = 0.0
    for hypothesis in found:
        scores, count = hypothesis.word_scores or (), len(hypothesis.tokens)
        words += scores[:count]
        ends += sum(scores[count:])
    return *words, ends


def _alignment(
    found: Sequence[Hypothesis], tags: Sequence[int], source_length: int
) -> Float[np.ndarray, "target source"]:
    """Each sentence's block on the diagonal. The last row is the last sentence's end."""
    shape = sum(len(hypothesis.tokens) for hypothesis in found) + 1, source_length + 1
    if shape[0] * shape[1] > _MOST_ALIGNMENT_VALUES:
        raise JaxnmtError("too long to align as a whole; give it in shorter lines")
    whole = np.zeros(shape, np.float32)
    row = column = tag_column = 0
    for hypothesis, tag in zip(found, tags, strict=True):
        block = hypothesis.alignment
        assert block is not None
        tag_column = tag_column if tag else column
        own = block.shape[1] - 1 - tag
        columns = [*range(tag_column, tag_column + tag), *range(column, column + own), -1]
        whole[row] = 0  # it held the end of the sentence before
        whole[row : row + len(block), columns] = block
        row, column = row + len(hypothesis.tokens), column + own
    return whole

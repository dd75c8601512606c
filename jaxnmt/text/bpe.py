"""Byte-pair encoding (Sennrich et al. 2016), which Amun applies to its input itself."""

import heapq
from collections.abc import Iterable

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError

_CONTINUES = "@@"
_END_OF_WORD = "</w>"
_CACHED_WORDS = 100_000
_CACHED_WORD_CHARS = 50


class Bpe:
    """Splits words by a list of merges, where a lower rank is applied sooner."""

    def __init__(self, ranks: dict[tuple[str, str], int], *, separate_end: bool) -> None:
        self._ranks = ranks
        self._separate_end = separate_end
        self._cache: dict[str, list[str]] = {}

    @classmethod
    def load(cls, path: files.PathLike) -> "Bpe":
        """Read codes of version 0.1 as Amun does, and of version 0.2 as subword-nmt does."""
        version = "0.1"
        merges: list[tuple[str, str]] = []
        for number, line in enumerate(files.read_text(path, limits.MAX_BPE_BYTES).split("\n"), 1):
            fields = [field for field in line.split(" ") if field]
            if not merges and line.lstrip().startswith("#version:"):
                version = line.partition(":")[2].strip()
            elif len(fields) == 2 or (len(fields) == 3 and fields[2].isdecimal()):  # with a count
                merges.append((fields[0], fields[1]))
            elif line.strip():
                raise JaxnmtError(
                    f"{path}, line {number}: expected two symbols to merge, not {line[:80]!r}"
                )
        if version not in ("0.1", "0.2"):
            raise JaxnmtError(f"{path}: BPE version {version[:20]!r} is neither 0.1 nor 0.2")
        if not merges:
            raise JaxnmtError(f"{path}: there are no BPE merges in it")
        ranked = [(merge, rank) for rank, merge in enumerate(merges)]
        if version == "0.2":  # a repeated merge keeps its first rank
            return cls(dict(reversed(ranked)), separate_end=False)
        # Amun keeps its last rank, and ignores ranks beyond the number of distinct merges.
        ranks = dict(ranked)
        return cls({m: rank for m, rank in ranks.items() if rank < len(ranks)}, separate_end=True)

    def segment(self, word: str) -> list[str]:
        """The word's pieces, all but the last ending in `@@`."""
        pieces = self._cache.get(word)
        if pieces is None:
            pieces = self._segment(word) if word else []
            if len(self._cache) >= _CACHED_WORDS:
                self._cache.clear()
            if len(word) <= _CACHED_WORD_CHARS:
                self._cache[word] = pieces
        return pieces.copy()

    def _segment(self, word: str) -> list[str]:
        end = [word[-1], _END_OF_WORD] if self._separate_end else [word[-1] + _END_OF_WORD]
        *symbols, last = self._merged([*word[:-1], *end])
        last = last.removesuffix(_END_OF_WORD) or symbols.pop()
        return [*(symbol + _CONTINUES for symbol in symbols), last]

    def _merged(self, symbols: list[str]) -> list[str]:
        """Merge every occurrence of the best pair, left to right, until no pair is listed."""
        symbols = ["", *symbols, ""]  # a linked list, in which "" is an end or a merged-away symbol
        before = list(range(-1, len(symbols) - 1))
        after = list(range(1, len(symbols) + 1))
        queue: list[tuple[int, int]] = []

        def rank_at(left: int) -> int | None:
            return self._ranks.get((symbols[left], symbols[after[left]]))

        changed = list(range(1, len(symbols) - 1))
        while True:
            for left in changed:
                if (rank := rank_at(left)) is not None:
                    heapq.heappush(queue, (rank, left))
            if not queue:
                return [symbol for symbol in symbols if symbol]
            best, changed = queue[0][0], []
            while queue and queue[0][0] == best:
                _, left = heapq.heappop(queue)
                if rank_at(left) == best:  # otherwise an earlier merge took one of the two
                    right = after[left]
                    symbols[left], symbols[right] = symbols[left] + symbols[right], ""
                    after[left], before[after[right]] = after[right], left
                    changed += [before[left], left]


def join_bpe(tokens: Iterable[str]) -> list[str]:
    """Whole words from pieces. A last word that was left unfinished is kept."""
    words: list[str] = []
    continues = False
    for token in tokens:
        stem = token.removesuffix(_CONTINUES)
        words.append(words.pop() + stem if continues else stem)
        continues = stem != token
    if continues and not words[-1]:  # nothing but the marker, which is then the text itself
        words[-1] = _CONTINUES
    return words

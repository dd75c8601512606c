"""Lexical shortlists: the few target words that a sentence's translation may use."""

import logging
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float32, Int, Int32

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.text import lexicon
from jaxnmt.text.vocabulary import Vocabulary

logger = logging.getLogger(__name__)

_DEFAULT_FIRST_AND_BEST = {"marian": (100, 100), "amun": (10_000, 1_000)}
_MARIAN_MULTIPLE = 8
_BLOCK_ELEMENTS = 1 << 20  # bounds the arrays that `select` works on

Pairs = tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]


class Shortlist:
    """A sentence's set is the `first` lowest ids and the targets paired with its source ids.

    The lowest unused ids then fill it to a multiple of `multiple`, and `eos` is added.
    """

    def __init__(
        self, pairs: Pairs, *, source_words: int, classes: int, first: int, multiple: int, eos: int
    ) -> None:
        self.classes = classes
        self._first, self._multiple, self._eos = min(first, classes), multiple, eos
        source, target = pairs
        keep = (source < source_words) & (target >= self._first) & (target < classes)
        keys = np.sort(source[keep].astype(np.int64) * classes + target[keep])
        source, target = np.divmod(keys[np.diff(keys, prepend=-1) > 0], classes)
        self._targets = target.astype(np.int32)  # grouped by source word
        self._counts = np.bincount(source, minlength=source_words)
        self._starts = np.cumsum(self._counts) - self._counts
        # Entry n is the most that n source words can add.
        reachable = np.count_nonzero(np.bincount(target))
        self._most = np.minimum(np.cumsum(np.append(0, np.sort(self._counts)[::-1])), reachable)

    @classmethod
    def load(
        cls,
        path: files.PathLike,
        source: Vocabulary,
        target: Vocabulary,
        *,
        classes: int,
        first: int | None = None,
        best: int | None = None,
        threshold: float = 0.0,
        verify: bool = True,
        shared: bool = False,
        style: Literal["marian", "amun"] = "marian",
    ) -> "Shortlist":
        """Read a table for two fitted vocabularies, keeping each word's `best` translations.

        `first` and `best` default to the tool's own values; a binary table brings its own,
        and a checksum, which takes a while to `verify`.
        `shared` says that both languages have one vocabulary, so that Marian lets words be copied.
        """
        first = _DEFAULT_FIRST_AND_BEST[style][0] if first is None else first
        best = _DEFAULT_FIRST_AND_BEST[style][1] if best is None else best
        if min(first, best) < 0 or np.isnan(threshold):
            raise JaxnmtError(
                f"{path}: a shortlist takes two counts and a probability, "
                f"not {first}, {best} and {threshold}"
            )
        data = files.read_bytes(path, limits.MAX_SHORTLIST_BYTES)
        if lexicon.is_binary_lexicon(data):
            binary = lexicon.parse_binary_lexicon(data, str(path), verify=verify)
            _check_fit(binary, str(path), source, target)
            pairs, first = (binary.source, binary.target), binary.first
        else:
            if style == "amun" and b"\t" in data[:1000]:
                logger.warning("%s: read as 'target source probability'; Amun misreads tabs", path)
            # Targets beyond the model's rows still take their places among a word's best.
            table = lexicon.parse_lexicon(data, str(path), source.ids, target.listed_ids)
            del data
            known = (table.source != source.unk) & (table.target != target.unk)
            real = (table.source != lexicon.NULL) & (table.target != lexicon.NULL)
            if not (known & real).any():
                logger.warning("%s has no pair from %s and %s", path, source.path, target.path)
            if style == "amun":
                pairs = _best_pairs(table, np.flatnonzero(known & real), best)
            else:
                pairs = _best_pairs(table, _marian_entries(table, real, threshold), best)
        if shared and style == "marian":
            every = np.arange(len(source), dtype=np.int32)
            pairs = np.append(pairs[0], every), np.append(pairs[1], every)
        multiple = _MARIAN_MULTIPLE if style == "marian" else 1
        return cls(
            pairs,
            source_words=len(source),
            classes=classes,
            first=first,
            multiple=multiple,
            eos=target.eos,
        )

    def capacity(self, source_length: int) -> int:
        """An upper bound on the set of any sentence with that many ids, its EOS included."""
        size = self._first + int(self._most[min(source_length, len(self._most) - 1)])
        size += -size % self._multiple
        return min(size + (self._eos >= self._first), self.classes)

    def select(
        self,
        ids: Int[np.ndarray, "sentences time"],
        lengths: Int[np.ndarray, " sentences"],
        capacity: int,
    ) -> Int32[np.ndarray, "sentences capacity"]:
        """Each sentence's own set in ascending order, padded with -1."""
        selected = np.full((len(ids), capacity), -1, np.int32)
        step = max(1, _BLOCK_ELEMENTS // max(self.classes, ids.shape[1] * int(self._most[1])))
        for start in range(0, len(ids), step):
            block = slice(start, start + step)
            members = self._members(ids[block], lengths[block])
            flat = np.flatnonzero(members)
            row_starts = np.arange(len(members) + 1) * self.classes
            sizes = np.diff(np.searchsorted(flat, row_starts))
            if sizes.max() > capacity:
                raise ValueError(f"a set of {sizes.max()} words exceeds the capacity {capacity}")
            filled = np.arange(capacity) < sizes[:, None]
            selected[block][filled] = flat - np.repeat(row_starts[:-1], sizes)
        return selected

    def _members(
        self, ids: Int[np.ndarray, "sentences time"], lengths: Int[np.ndarray, " sentences"]
    ) -> Bool[np.ndarray, "sentences classes"]:
        rows, times = np.nonzero(np.arange(ids.shape[1]) < lengths[:, None])
        words = ids[rows, times]
        counts = self._counts[words]
        ends = np.cumsum(counts)
        entries = np.arange(counts.sum()) + np.repeat(self._starts[words] - ends + counts, counts)
        members = np.zeros((len(ids), self.classes), bool)
        members[:, : self._first] = True
        members.ravel()[np.repeat(rows * self.classes, counts) + self._targets[entries]] = True
        if self._multiple > 1:
            sizes = np.array([np.count_nonzero(row) for row in members])
            # However the members lie, this many ids hold enough unused ones.
            window = members[:, self._first : sizes.max() + self._multiple]
            window |= np.cumsum(~window, axis=1) <= (-sizes % self._multiple)[:, None]
        members[:, self._eos] = True
        return members


def _marian_entries(
    table: lexicon.Lexicon, usable: Bool[np.ndarray, " pairs"], threshold: float
) -> Int[np.ndarray, " entries"]:
    """Each pair's last entry, if above the threshold. Higher targets come first, to win ties."""
    entries = np.flatnonzero(usable)[::-1]
    keys = (table.source[entries].astype(np.int64) << 32) - table.target[entries]
    _, last = np.unique(keys, return_index=True)
    entries = entries[last]
    with np.errstate(over="ignore"):
        return entries[table.probability[entries] > np.float32(threshold)]


def _best_pairs(table: lexicon.Lexicon, entries: Int[np.ndarray, " entries"], best: int) -> Pairs:
    """The `best` likeliest of each source word's entries. Of equals, the earlier wins."""
    source = table.source[entries].astype(np.int64)
    order = np.argsort((source << 32) - _sort_key(table.probability[entries]), kind="stable")
    counts = np.bincount(source)
    ranks = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    kept = entries[order[ranks < best]]
    return table.source[kept], table.target[kept]


def _sort_key(values: Float32[np.ndarray, " values"]) -> Int32[np.ndarray, " values"]:
    """Integers in the same order, so that one sort serves for word and probability."""
    magnitude = np.abs(values).view(np.int32)
    return np.where(values < 0, -magnitude, magnitude)


def _check_fit(
    table: lexicon.BinaryLexicon, name: str, source: Vocabulary, target: Vocabulary
) -> None:
    if table.source_words != source.listed_size:
        raise JaxnmtError(
            f"{name} was made for {table.source_words:,} source words, "
            f"and {source.path} has {source.listed_size:,}"
        )
    if table.target.max(initial=0) >= target.listed_size:
        raise JaxnmtError(f"{name} names target ids that {target.path} does not have")

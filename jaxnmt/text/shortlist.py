"""Lexical shortlists: the few target words that a sentence's translation may use."""

import logging
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float32, Int, Int32

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.text import lexicon
from jaxnmt.text.lexicon import Lists
from jaxnmt.text.vocabulary import Vocabulary

logger = logging.getLogger(__name__)

_DEFAULT_FIRST_AND_BEST = {"marian": (100, 100), "amun": (10_000, 1_000)}
_MARIAN_MULTIPLE = 8
_BLOCK_ELEMENTS = 1 << 20  # bounds the arrays that `select` works on


class Shortlist:
    """A sentence's set is the `first` lowest ids and the targets listed for its source ids.

    With `copies`, it has the source ids too. The lowest unused ids then fill it to a multiple of
    `multiple`, and `eos` is added.
    """

    def __init__(
        self, lists: Lists, *, classes: int, first: int, copies: bool, multiple: int, eos: int
    ) -> None:
        self.classes = classes
        self._first, self._copies = min(first, classes), copies
        self._multiple, self._eos = multiple, eos
        lists = lists.keeping((lists.targets >= self._first) & (lists.targets < classes))
        self._starts, self._counts = lists.offsets[:-1], np.diff(lists.offsets)
        self._targets = lists.targets.astype(np.min_scalar_type(classes), copy=False)
        # Entry n is the most that n source words can add.
        self._most = np.cumsum(np.append(0, np.sort(self._counts)[::-1] + copies))
        if not copies:
            self._most = np.minimum(self._most, np.count_nonzero(np.bincount(lists.targets)))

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
            lists, first = binary.lists, binary.first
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
                entries = np.flatnonzero(known & real)
            else:
                entries = _marian_entries(table, real, threshold)
            lists = _best_lists(table, entries, best, len(source))
        return cls(
            lists.for_sources(len(source)),
            classes=classes,
            first=first,
            copies=shared and style == "marian",
            multiple=_MARIAN_MULTIPLE if style == "marian" else 1,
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
        if self._copies:
            members[rows[words < self.classes], words[words < self.classes]] = True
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


def _best_lists(
    table: lexicon.Lexicon, entries: Int[np.ndarray, " entries"], best: int, source_words: int
) -> Lists:
    """The `best` likeliest of each source word's entries. Of equals, the earlier wins."""
    source = table.source[entries].astype(np.int64)
    order = np.argsort((source << 32) - _sort_key(table.probability[entries]), kind="stable")
    counts = np.bincount(source, minlength=source_words)
    ranks = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    kept = entries[order[ranks < best]]
    return Lists(np.cumsum(np.append(0, np.minimum(counts, best))), table.target[kept])


def _sort_key(values: Float32[np.ndarray, " values"]) -> Int32[np.ndarray, " values"]:
    """Integers in the same order, so that one sort serves for word and probability."""
    magnitude = np.abs(values).view(np.int32)
    return np.where(values < 0, -magnitude, magnitude)


def _check_fit(
    table: lexicon.BinaryLexicon, name: str, source: Vocabulary, target: Vocabulary
) -> None:
    if (source_words := len(table.lists.offsets) - 1) != source.listed_size:
        raise JaxnmtError(
            f"{name} was made for {source_words:,} source words, "
            f"and {source.path} has {source.listed_size:,}"
        )
    if table.lists.targets.max(initial=0) >= target.listed_size:
        raise JaxnmtError(f"{name} names target ids that {target.path} does not have")

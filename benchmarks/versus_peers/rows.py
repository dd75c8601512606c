"""The races: what each side runs, and how its translations are judged."""

import dataclasses
import functools
import html
import json
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import sacrebleu

from benchmarks import synthetic
from benchmarks.common import INTO_GERMAN, Data, bleu, equal_share, only, read_lines, t5_small
from benchmarks.processes import Entrant, decoding
from benchmarks.versus_peers.peers import Peers, driver

Lines: TypeAlias = Sequence[str]
Options: TypeAlias = dict[str, object]


class Row(NamedTuple):
    title: str
    against: str
    theirs: Entrant
    ours: Entrant
    quality: Callable[[Lines, Lines], str]  # from their translations and ours
    options: Options | None = None  # ours, if the row's multiply-adds are to be counted


@dataclasses.dataclass(frozen=True)
class Rows:
    peers: Peers
    data: Data
    firefox: Path  # a Firefox model with its config, and NTREX's text
    opus: Path  # model.npz, vocab.yml and input.txt
    html: Path  # dev.en and dev.pt, with inline tags
    t5: Path  # ntrex.de, the German for that text
    most_lines: int | None

    def firefox_batches(self) -> Row:
        lines = self._ntrex(times=5)
        theirs, ours = self.peers.bergamot(self.firefox, lines), self._firefox(lines)
        title = "Firefox, NTREX five times"
        return Row(title, "Bergamot", theirs, ours, self._ntrex_bleu, self._firefox_options())

    def firefox_single(self) -> Row:
        lines = self._ntrex()[:500]
        theirs = self.peers.bergamot(self.firefox, lines, "one-by-one")
        ours = _one_by_one(self._config(), {"ssplit_mode": "sentence"}, lines)
        return Row("Firefox, one by one, loaded", "Bergamot", theirs, ours, self._ntrex_bleu)

    def firefox_job(self, count: int, *, cold: bool = False) -> Row:
        lines = self._ntrex()[:count]
        theirs = self.peers.bergamot(self.firefox, lines)
        ours = dataclasses.replace(self._firefox(lines), cold=cold)
        title = f"Firefox, {'empty cache' if cold else 'a short job'}"
        return Row(title, "Bergamot", theirs, ours, self._ntrex_bleu)

    def page(self) -> Row:
        lines = [f"<p>{x}</p>" for x in read_lines(self.html / "dev.en") * 30][: self.most_lines]
        references = [_without_tags(line) for line in read_lines(self.html / "dev.pt")]

        def chrf(lines: Lines) -> str:
            texts = list(map(_without_tags, lines[: len(references)]))
            return f"{sacrebleu.corpus_chrf(texts, [references[: len(texts)]]).score:.1f}"

        theirs = self.peers.bergamot(self.firefox, lines, "html")
        ours = decoding({"config": self._config(), "format": "html"}, lines, "translate")
        title = "Firefox, HTML, with `translate`"
        return Row(title, "Bergamot", theirs, ours, lambda a, b: f"chrF {chrf(a)} / {chrf(b)}")

    def t5_small(self, precision: str) -> Row:
        lines, folder = self._ntrex()[:300], t5_small()
        theirs = self.peers.ctranslate2("t5", folder, precision, 4, lines)
        options = {"models": [folder], "beam_size": 4, "precision": precision, **INTO_GERMAN}
        title, ours = f"t5-small, {precision}, beam 4", decoding(options, lines)
        return Row(title, _ctranslate2(precision), theirs, ours, self._german_bleu, options)

    def t5_single(self) -> Row:
        lines, folder = self._ntrex()[:40], t5_small()
        theirs = self.peers.ctranslate2("t5-one-by-one", folder, "auto", 1, lines)
        ours = _one_by_one(folder, {"beam_size": 1, **INTO_GERMAN}, lines)
        title = "t5-small, auto, beam 1, one by one, loaded"
        return Row(title, _ctranslate2("auto"), theirs, ours, self._german_bleu)

    def nllb_sized(self) -> Row:
        lines = synthetic.sentences(200, 0)[: self.most_lines]
        folder = synthetic.made("nllb", self.peers.work)
        theirs = self.peers.ctranslate2("nllb", folder, "int8", 4, lines)
        options = {"models": [folder], "beam_size": 4, "precision": "int8", **INTO_GERMAN}
        options["max_target_length"] = synthetic.SENTENCE_WORDS
        title, ours = "NLLB-600M's size, int8, beam 4", decoding(options, lines)
        return Row(title, _ctranslate2("int8"), theirs, ours, _equal_lines, options)

    def opus_sized(self, beam: int, precision: str) -> Row:
        lines = read_lines(self.opus / "input.txt")[:600][: self.most_lines]
        theirs = self.peers.ctranslate2("marian", self.opus, precision, beam, lines)
        options = {
            "models": [self.opus / "model.npz"],
            "vocabs": [self.opus / "vocab.yml"] * 2,
            "beam_size": beam,
            "max_length_factor": 1,
            "precision": precision,
        }
        title, ours = f"OPUS-MT's size, {precision}, beam {beam}", decoding(options, lines)
        return Row(title, _ctranslate2(precision), theirs, ours, _equal_lines, options)

    def translate(self) -> Row:
        lines = self._ntrex(times=5)
        ours = decoding({"config": self._config()}, lines, "translate")
        theirs = decoding({"config": self._config()}, lines)
        return Row("Firefox, `translate`", "`decode`", theirs, ours, self._ntrex_bleu)

    def shortlist(self) -> Row:
        lines = self._ntrex(times=2)
        without = decoding(self._firefox_options() | {"shortlist": []}, lines)

        def quality(theirs: Lines, ours: Lines) -> str:
            return f"{self._ntrex_bleu(theirs, ours)}, {_equal_lines(theirs, ours)}"

        return Row("Firefox, its shortlist", "None", without, self._firefox(lines), quality)

    def paragraphs(self) -> Row:
        """The paragraphs hold the same sentences as NTREX's lines, in the same order."""
        paragraphs = read_lines(self.firefox / "paragraphs.en")[: self.most_lines]
        text = " ".join(paragraphs)
        sentences = [line for line in read_lines(self.firefox / "ntrex.en") if line.strip() in text]
        references = read_lines(self.firefox / "paragraphs.pt")

        def quality(_: Lines, ours: Lines) -> str:
            return f"BLEU {bleu(ours, references):.2f}"

        whole = self._firefox(paragraphs * 2, "paragraph")
        title = "Firefox, paragraphs twice"
        return Row(title, "A sentence a line", self._firefox(sentences * 2), whole, quality)

    def sampling(self, *mode: object) -> Row:
        lines = self.data.timed_lines(5000)[: self.most_lines]
        options: Options = {"config": self.data.model / "decoder.yml", "beam_size": 1}
        sampled = decoding(options | {"seed": 1, "output_sampling": [*mode]}, lines)
        quality = functools.partial(_both_bleus, self.data.lines("test2016.de"))
        title = f"GRU, sampling {' '.join(map(str, mode))}"
        return Row(title, "Greedy", decoding(options, lines), sampled, quality)

    def _config(self) -> Path:
        return only(self.firefox, "config*.yml")

    def _firefox_options(self, mode: str = "sentence") -> Options:
        return {"config": self._config(), "ssplit_mode": mode}

    def _firefox(self, lines: Lines, mode: str = "sentence") -> Entrant:
        return decoding(self._firefox_options(mode), lines)

    def _ntrex(self, times: int = 1) -> list[str]:
        return (read_lines(self.firefox / "ntrex.en") * times)[: self.most_lines]

    def _ntrex_bleu(self, theirs: Lines, ours: Lines) -> str:
        return _both_bleus(read_lines(self.firefox / "ntrex.pt"), theirs, ours)

    def _german_bleu(self, theirs: Lines, ours: Lines) -> str:
        return _both_bleus(read_lines(self.t5 / "ntrex.de"), theirs, ours)


def _ctranslate2(precision: str) -> str:
    return f"CTranslate2 {'int8' if precision == 'int8' else 'float32'}"


def _one_by_one(model: Path, options: Options, lines: Lines) -> Entrant:
    entrant = driver(sys.executable, "jaxnmt", [model, json.dumps(options)], lines)
    return dataclasses.replace(entrant, times_itself=True)


def _both_bleus(references: Lines, theirs: Lines, ours: Lines) -> str:
    return f"BLEU {bleu(theirs, references):.2f} / {bleu(ours, references):.2f}"


def _without_tags(line: str) -> str:
    return html.unescape(re.sub("<[^>]*>", "", line))


def _equal_lines(theirs: Lines, ours: Lines) -> str:
    return f"{equal_share(theirs, ours):.2%} equal"


ROWS: dict[str, Callable[[Rows], Row]] = {
    "firefox": Rows.firefox_batches,
    "single": Rows.firefox_single,
    "html": Rows.page,
    "short": lambda rows: rows.firefox_job(40),
    "cold": lambda rows: rows.firefox_job(1997, cold=True),
    "t5": lambda rows: rows.t5_small("auto"),
    "t5-int16": lambda rows: rows.t5_small("int16"),
    "t5-int8": lambda rows: rows.t5_small("int8"),
    "t5-single": Rows.t5_single,
    "opus-int8-1": lambda rows: rows.opus_sized(1, "int8"),
    "opus-int8-4": lambda rows: rows.opus_sized(4, "int8"),
    "opus-1": lambda rows: rows.opus_sized(1, "auto"),
    "opus-4": lambda rows: rows.opus_sized(4, "auto"),
    "nllb": Rows.nllb_sized,
    "translate": Rows.translate,
    "shortlist": Rows.shortlist,
    "paragraphs": Rows.paragraphs,
    "topk": lambda rows: rows.sampling("topk", 10),
    "full": lambda rows: rows.sampling("full"),
}

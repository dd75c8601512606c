"""How a model is told which languages to translate between."""

import dataclasses
import logging
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxnmt.config.hugging_face import Tokens
from jaxnmt.errors import JaxnmtError
from jaxnmt.text import language_codes
from jaxnmt.text.multilingual import language_tokens
from jaxnmt.text.segmented import LANGUAGE_TOKEN
from jaxnmt.text.vocabulary import Vocabulary

logger = logging.getLogger(__name__)

_OPUS_TAG = re.compile(r"\n(>>([^\s<>]+)<<)(?!.)")
_MADLAD_TAG = re.compile(r"\n(<2([a-z]{2,3}(?:[_-]\w+)?)>)(?!.)")
_AROUND_CODE = re.compile(r"^(>>|<2|__)|(<<|>|__)$")
_MOST_LISTED = 12


class Direction(NamedTuple):
    """One pair of a model's. It reads `before`, the text, its end-of-sentence, and `after`."""

    source: str | None = None  # as BCP 47, if it is known
    target: str | None = None
    before: tuple[int, ...] = ()
    after: tuple[int, ...] = ()
    target_token: int | None = None  # which a translation must start with
    own_tags: frozenset[str] = frozenset()  # with which a line may name its own target

    @property
    def added(self) -> int:
        return len(self.before) + len(self.after)

    def of(self, line: str) -> "Direction":
        tag = LANGUAGE_TOKEN.match(line) if self.own_tags else None
        return Direction() if tag and tag[1] in self.own_tags else self


@dataclasses.dataclass(frozen=True)
class Languages:
    """A model's own codes, where it has to be told them. The base class is for a single pair."""

    sources: Sequence[str] = ()
    targets: Sequence[str] = ()

    def check(self, source: str | None, target: str | None) -> None:
        """Raises if a language is given, and is not one of the model's."""
        for flag, code, own in ("from", source, self.sources), ("to", target, self.targets):
            if code and own and (flag, code) != ("from", language_codes.AUTO):
                _chosen(flag, code, own)

    def has(self, source: str | None, target: str | None) -> bool:
        """Whether two of its own codes make a pair."""
        return True

    def direction(self, source: str | None, target: str | None) -> Direction:
        """Raises if a language is unknown to the model, or needed and not given."""
        return Direction(_name(source), _name(target))


@dataclasses.dataclass(frozen=True, kw_only=True)
class _TargetTags(Languages):
    """OPUS-MT's `>>de<<` and MADLAD's `<2de>`, before a source in any language."""

    tags: Mapping[str, str]
    vocabulary: Vocabulary
    in_lines: bool  # so the target may be left open

    def direction(self, source: str | None, target: str | None) -> Direction:
        if target is None and self.in_lines:
            return Direction(_name(source))
        code = _chosen("to", target, self.targets)
        (whole,) = self.vocabulary.ids([self.tags[code]])
        spelled = self.vocabulary.encode(self.tags[code])  # SentencePiece puts a space first
        return Direction(
            _name(source),
            _name(target, code),
            before=tuple(spelled) if whole in spelled else (whole,),
            own_tags=frozenset(self.tags.values() if self.in_lines else ()),
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Prefixes(Languages):
    """T5's `translate English to German: `."""

    prefixes: Mapping[tuple[str, str], str]
    vocabulary: Vocabulary

    def check(self, source: str | None, target: str | None) -> None:
        super().check(source, target)
        if (source or target) and not self.prefixes:
            logger.warning(
                "The model's config.json has no task such as translation_en_to_de, "
                "so --from and --to add no prefix"
            )

    def has(self, source: str | None, target: str | None) -> bool:
        return not self.prefixes or (source, target) in self.prefixes

    def direction(self, source: str | None, target: str | None) -> Direction:
        if not self.prefixes:
            return super().direction(source, target)
        into = _chosen("to", target, self.targets)
        out_of = _chosen("from", source, [s for s, t in self.prefixes if t == into])
        before = self.vocabulary.encode(self.prefixes[out_of, into].removesuffix(" "))
        return Direction(_name(source, out_of), _name(target, into), tuple(before))


@dataclasses.dataclass(frozen=True, kw_only=True)
class _LanguageTokens(Languages):
    """Those of M2M-100, NLLB and mBART-50: one in the source, one to open the translation."""

    ids: Mapping[str, int]
    usual_target: str | None  # that of forced_bos_token_id
    source_last: bool

    def direction(self, source: str | None, target: str | None) -> Direction:
        out_of = _chosen("from", source, self.sources)
        into = _chosen("to", target or self.usual_target, self.targets)
        token: tuple[int, ...] = (self.ids[out_of],)
        before, after = ((), token) if self.source_last else (token, ())
        return Direction(_name(source, out_of), _name(target, into), before, after, self.ids[into])


def line_tags(vocabulary: Vocabulary) -> dict[str, str]:
    """Each `>>xx<<` that it has, by its code."""
    return _tags(_OPUS_TAG, vocabulary)


def _tags(pattern: re.Pattern[str], vocabulary: Vocabulary) -> dict[str, str]:
    return {code: tag for tag, code in pattern.findall(vocabulary.listing)}


def languages_of(vocabulary: Vocabulary, tokens: Tokens) -> Languages:
    """`vocabulary` is the source's, fitted."""
    if named := language_tokens(tokens):
        found = zip(named, vocabulary.ids(named.values()), strict=True)
        ids = {code: i for code, i in found if i != vocabulary.unk}
        if not ids:
            raise JaxnmtError(f"{vocabulary.path}: the model has no rows for its languages")
        forced = tokens.generation.ids("forced_bos_token_id")
        usual = next((code for code, i in ids.items() if i in forced), None)
        codes = sorted(ids)
        return _LanguageTokens(
            codes, codes, ids=ids, usual_target=usual, source_last=tokens.language_last
        )
    is_t5 = tokens.family == "t5"
    tags = _tags(_MADLAD_TAG if is_t5 else _OPUS_TAG, vocabulary)
    if len(tags) > 1:
        return _TargetTags((), sorted(tags), tags=tags, vocabulary=vocabulary, in_lines=not is_t5)
    if is_t5:
        prefixes = {(source, target): prefix for source, target, prefix in tokens.prefixes}
        sources, targets = (sorted({pair[side] for pair in prefixes}) for side in (0, 1))
        return _Prefixes(sources, targets, prefixes=prefixes, vocabulary=vocabulary)
    return Languages()


def _chosen(flag: str, code: str | None, own: Sequence[str]) -> str:
    if (flag, code) == ("from", language_codes.AUTO):
        raise JaxnmtError("only jaxnmt translate and translate_text detect a language; name it")
    found = language_codes.matching(_AROUND_CODE.sub("", code), own) if code else own
    if len(found) == 1:
        return found[0]
    if code and found:
        raise JaxnmtError(f"--{flag} {code} is ambiguous: this model has {', '.join(found)}")
    side = "source" if flag == "from" else "target"
    missing = f"needs --{flag} (in Python, {side}_language)"
    fault = f"has no {side} language {code!r}" if code else missing
    if len(own) <= _MOST_LISTED:
        raise JaxnmtError(f"this model {fault}; it has {', '.join(own)}")
    some = language_codes.near(code, own) if code else own[:: len(own) // 6]
    raise JaxnmtError(
        f"this model {fault}; {'the nearest are' if code else 'it has, for example,'} "
        f"{', '.join(some)}, and jaxnmt info lists all {len(own)}"
    )


def _name(given: str | None, own: str | None = None) -> str | None:
    """What the user wrote may say more than the model's code does, as `pt-BR` for `pt`."""
    code = given or own
    return language_codes.standard(_AROUND_CODE.sub("", code)) if code else None

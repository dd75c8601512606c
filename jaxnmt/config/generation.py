"""Hugging Face's settings for `generate`, in the terms of our search."""

import dataclasses
import logging
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError

logger = logging.getLogger(__name__)

_FOLLOWED = frozenset(
    """
    num_beams length_penalty max_length max_new_tokens min_length min_new_tokens
    no_repeat_ngram_size bad_words_ids suppress_tokens renormalize_logits bos_token_id pad_token_id
    eos_token_id decoder_start_token_id forced_bos_token_id forced_eos_token_id
    """.split()  # noqa: SIM905
)
# How these start says that they change only its speed, or what it returns beside the words.
_HARMLESS = (
    *("_", "transformers_version", "output_", "return_", "use_cache", "cache_", "low_memory"),
    *("compile_", "disable_compile", "prefill_", "assistant_", "num_assistant_", "target_look"),
    *("prompt_lookup_", "max_matching_", "is_assistant", "remove_invalid_values"),
)
# Its other settings, each with the value besides zero at which it does nothing.
_IDLE: dict[str, Any] = {
    **dict.fromkeys(["repetition_penalty", "encoder_repetition_penalty", "guidance_scale"], 1),
    **dict.fromkeys(["temperature", "top_p", "typical_p"], 1),
    **dict.fromkeys(["num_beam_groups", "num_return_sequences"], 1),
    **dict.fromkeys(["do_sample", "min_p", "epsilon_cutoff", "eta_cutoff", "penalty_alpha"]),
    **dict.fromkeys(["diversity_penalty", "encoder_no_repeat_ngram_size", "token_healing"]),
    **dict.fromkeys(["forced_decoder_ids", "force_words_ids", "begin_suppress_tokens"]),
    **dict.fromkeys(["sequence_bias", "exponential_decay_length_penalty"]),
    "top_k": 50,
    "early_stopping": True,  # our search ends when its beam's hypotheses have
}


@dataclasses.dataclass(frozen=True)
class Generation:
    path: Path
    values: Mapping[str, Any]  # that are not null

    @classmethod
    def among(cls, path: Path, config: Mapping[str, Any]) -> "Generation":
        """Those in a model's own config, where older folders keep them."""
        return cls(path, {k: v for k, v in config.items() if k in _FOLLOWED or k in _IDLE})

    def search_values(self, *, opens_with_language: bool) -> dict[str, Any]:
        """As config keys. Its lengths count the decoder's start and language; ours do not."""
        language, forced_end = int(opens_with_language), "forced_eos_token_id" in self.values
        most, least = (
            (self._count(f"{end}_new_tokens") or self._count(f"{end}_length") - 1) - language
            for end in ("max", "min")
        )
        return {
            "allow-unk": True,
            "beam-size": self._count("num_beams") or 1,
            "normalize": self.values.get("length_penalty", 1),
            "no-repeat-ngram-size": self._count("no_repeat_ngram_size"),
            "min-length": max(least, 0),
            "max-target-length": max(most - forced_end, 1) if most > 0 else 0,
        }

    @property
    def banned_ids(self) -> tuple[int, ...]:
        return *(ids[0] for ids in self._bad_words if len(ids) == 1), *self.ids("suppress_tokens")

    @property
    def renormalises(self) -> bool:
        return self.values.get("renormalize_logits") is True

    def ids(self, key: str) -> list[int]:
        """A setting that is one token or a list of them."""
        value = self.values.get(key, [])
        return checked_ids(self.path, key, [value] if type(value) is int else value)

    def warn_of_the_rest(self) -> None:
        """Names each setting that would change a translation of `generate`, and not ours."""
        given = [
            key
            for key, value in self.values.items()
            if key not in _FOLLOWED and not key.startswith(_HARMLESS)
            if value and value != _IDLE.get(key)
        ]
        if any(len(ids) > 1 for ids in self._bad_words):
            given.append("bad_words_ids of several tokens")
        self._warn(given)

    def warn_of_other_tokens(self, eos: int, language_ids: Collection[int]) -> None:
        """Our search ends only at the vocabulary's end, and opens only with a language."""
        ours = {"eos_token_id": [eos], "forced_eos_token_id": [eos]}
        ours["forced_bos_token_id"] = [*language_ids]
        self._warn([key for key, ids in ours.items() if {*self.ids(key)} - {*ids}])

    def _warn(self, given: list[str]) -> None:
        if given:
            logger.warning("%s: the search does not follow %.500s", self.path, ", ".join(given))

    @property
    def _bad_words(self) -> list[list[int]]:
        words = self.values.get("bad_words_ids", [])
        entries = words if isinstance(words, list) else [words]
        return [checked_ids(self.path, "each of bad_words_ids", ids) for ids in entries]

    def _count(self, key: str) -> int:
        if type(value := self.values.get(key, 0)) is not int or value < 0:
            raise JaxnmtError(f"{self.path}: {key} must be a whole number, not {value!r:.80}")
        return value


def checked_ids(path: Path, what: str, ids: Any) -> list[int]:
    valid = isinstance(ids, list) and all(type(i) is int for i in ids)
    if not valid or not all(0 <= i <= limits.MAX_TOKEN_ID for i in ids):
        raise JaxnmtError(f"{path}: {what} must be a list of token ids, not {ids!r:.80}")
    return ids

"""Firefox Translations and Bergamot: their configs, and folders that come without one."""

from pathlib import Path
from typing import Any

from jaxnmt.config.foreign import GEMM_FLAGS
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.sniffing import PACKED_SUFFIXES

# Every config of theirs has one of these keys, which Marian rejects.
MARKS = frozenset({"gemm-precision", *GEMM_FLAGS})

# They size Bergamot's batches and workers, and would only slow ours.
_ENGINE_KEYS = ("mini-batch", "maxi-batch", "mini-batch-words", "cpu-threads")

# What Firefox's translation engine gives every model, less what concerns that engine alone.
_FIREFOX = {
    "beam-size": 1,
    "normalize": 1,
    "word-penalty": 0,
    "max-length-factor": 2,
    "max-length-break": 128,
    "gemm-precision": "int8shiftAlphaAll",
}


def for_us(values: dict[str, Any]) -> dict[str, Any]:
    """A Bergamot config's values, without those that mean something else there."""
    kept = {key: value for key, value in values.items() if key not in _ENGINE_KEYS}
    if kept.get("alignment") == "soft":  # Bergamot places HTML tags by it, and prints nothing
        del kept["alignment"]
    if kept.get("ssplit-prefix-file") == "":  # its way to name none
        del kept["ssplit-prefix-file"]
    return kept


def implied_values(folder: Path) -> dict[str, Any] | None:
    """The config that Firefox would make for the folder's files, if there is such a model."""
    model = _only(folder, "model*.bin")
    if model is None:
        return None
    if not (vocabs := vocabs_in(folder)):
        raise JaxnmtError(
            f"{folder}: {model.name} has no vocab*.spm beside it, "
            "nor both srcvocab*.spm and trgvocab*.spm"
        )
    values = {**_FIREFOX, "models": [model], "vocabs": list(vocabs)}
    if shortlist := _only(folder, "lex*.bin"):
        values["shortlist"] = [shortlist, False]
    return values


def vocabs_in(folder: Path) -> tuple[Path, ...]:
    """The source's and the target's, by the names that Firefox gives them; or none."""
    source, target = (
        _only(folder, f"{side}vocab*.spm") or _only(folder, "vocab*.spm") for side in ("src", "trg")
    )
    return (source, target) if source and target else ()


def _only(folder: Path, pattern: str) -> Path | None:
    """The one file of this pattern. A packed file counts unless it has been unpacked too."""
    packed = {p.with_suffix(""): p for end in PACKED_SUFFIXES for p in folder.glob(pattern + end)}
    found = sorted((packed | {path: path for path in folder.glob(pattern)}).values())
    if len(found) > 1:
        raise JaxnmtError(
            f"{folder}: both {found[0].name} and {found[1].name} are there; "
            "keep each model in a folder of its own"
        )
    return found[0] if found else None

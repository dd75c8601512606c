"""From a command line and its config files to what is to be done. Imports no JAX."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

from decode import commands, streams
from decode.logs import Log
from jaxnmt.cli.parsing import Flag
from jaxnmt.cli.printing import Alignments
from jaxnmt.config import foreign, hugging_face
from jaxnmt.config.folders import models_and_configs
from jaxnmt.config.kinds import listed, unquoted
from jaxnmt.config.merging import COMMAND_KEYS, Overrides, Settings, settle
from jaxnmt.config.options import Options, read_text_values
from jaxnmt.config.reader import Config, read_config
from jaxnmt.errors import JaxnmtError

_AMUN_ALIGNMENTS = ("return-alignment", "return-soft-alignment", "return-nematus-alignment")
# One config may serve every command, but no command may pass over these in silence.
_OUTPUT_KEYS = ("force-decode", "plot-alignment", "summary", *_AMUN_ALIGNMENTS)
_KINDS = {str: "text", int: "a whole number", bool: "true or false"}


@dataclasses.dataclass(frozen=True)
class Invocation:
    settings: Settings
    alignments: Alignments
    own: Mapping[str, Any]  # the flags that are no options of the library's, where they were given
    sources: tuple[str | Path, ...]  # files that we read, and so must never write
    # Only if languages are to choose the models. Then `settings` has the options, and no model.
    by_pair: Overrides | None = None

    @property
    def options(self) -> Options:
        return self.settings.options

    @classmethod
    def parse(cls, command: str, arguments: Sequence[str], log: Log) -> Self:
        given = commands.parse(command, arguments)
        relative = given.pop("relative-paths", False)
        # Already, as a folder or a download may have its say.
        log.set_level(given.get("log-level", "info"), quiet=given.get("quiet", False))
        configs = [read_config(path, relative_paths=relative) for path in given.pop("config", ())]
        paths = [Path(path) for path in given.pop("models", ())]
        offline = given.get("offline", any(unquoted(x.values.get("offline")) for x in configs))
        models, named = models_and_configs(paths, relative_paths=relative, offline=offline)
        configs += named
        known = commands.COMMANDS[command].flags
        own: dict[str, Any] = {}
        for config in configs:
            own |= _own_keys(config, command, known)
        own |= {name: given.pop(name) for name in COMMAND_KEYS & given.keys()}
        log.set_level(own.get("log-level", "info"), quiet=own.get("quiet", False))

        configured = {key: value for config in configs for key, value in config.values.items()}
        alignments = Alignments(
            _alignment(given.pop("alignment", configured.get("alignment"))),
            *(own.get(name, False) for name in _AMUN_ALIGNMENTS),
        )
        given |= {k: unquoted(" ".join(v)) for k, v in given.items() if foreign.is_foreign(k)}
        keywords = read_text_values({k.replace("-", "_"): v for k, v in given.items()})
        skip_cost = given.get("skip-cost", configured.get("skip-cost"))
        keywords["skip_cost"] = skip_cost if "beam-size" in known else None
        keywords["alignment"] = bool(alignments or own.get("plot-alignment"))
        keywords["scores"] = command == "score" or alignments.return_nematus_alignment
        if command == "score" and "normalize" not in configured:
            keywords.setdefault("normalize", 0)  # a folder's length_penalty is for its search
        by_pair = None if models else _by_pair(command, own, Overrides(configs, keywords))
        settings = Settings(by_pair.options) if by_pair else settle(models, configs, keywords)

        inputs = own.get("train-sets" if command == "score" else "input") or ["stdin"]
        sources = (*inputs, *(config.path for config in configs), *_model_files(settings))
        if path := own.get("log"):
            streams.check_distinct("--log", path, sources)
            if not settings.options.model.vocabs:  # so we do not know yet which files they are
                _check_is_log(path)
            log.also_to(path)
            sources = (*sources, path)
        return cls(settings, alignments, own, sources, by_pair)

    def inputs(self) -> list[str]:
        """The source's name, and with --force-decode that of the prefixes."""
        names = self.own.get("input") or ["stdin"]
        if self.own.get("force-decode") and len(names) != 2:
            raise JaxnmtError("--force-decode needs two files: --input SOURCE PREFIXES")
        if len(names) > 1 and not self.own.get("force-decode"):
            raise JaxnmtError(
                "--input takes one file, or two with --force-decode: "
                "multi-source models are not supported"
            )
        return names

    def number(self, name: str, default: int, low: int, high: int) -> int:
        if not low <= (value := self.own.get(name, default)) <= high:
            raise JaxnmtError(f"--{name} must be from {low} to {high:,}, not {value}")
        return value


def _by_pair(command: str, own: Mapping[str, Any], overrides: Overrides) -> Overrides | None:
    """Nothing is fetched unless it is asked for in one of these ways."""
    if overrides.names_model:
        return None
    if command == "models" or "languages" in own or (command == "translate" and overrides.has_pair):
        overrides.check()
        return overrides
    return None


def _own_keys(config: Config, command: str, known: Mapping[str, Flag]) -> dict[str, Any]:
    own = {}
    for key, value in config.values.items():
        if key in _OUTPUT_KEYS and key not in known and value:
            raise JaxnmtError(f"{config.path}: jaxnmt {command} has no {key}")
        if key not in COMMAND_KEYS or key not in known or value in (None, "", []):
            continue
        flag = known[key]
        value = value if flag.kind is str else unquoted(value)
        if key == "log-level" and value is False:  # YAML's reading of the word
            value = "off"
        items = listed(value) if flag.many else [value]
        if any(type(item) is not flag.kind for item in items):
            shown = repr(value)[:80]
            raise JaxnmtError(f"{config.path}: {key} must be {_KINDS[flag.kind]}, not {shown}")
        own[key] = items if flag.many else value
    return own


def _alignment(value: Any) -> Literal["soft"] | float | None:
    value = unquoted(value)
    if value is None or value is False:
        return None
    if value in ("soft", "hard"):
        return "soft" if value == "soft" else 1.0
    if not isinstance(value, int | float) or not 0 < value <= 1:
        shown = repr(value)[:80]
        raise JaxnmtError(f"alignment must be hard, soft, or above 0 and at most 1, not {shown}")
    return float(value)


def _check_is_log(path: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # opening it to write will say what is wrong
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                if file.read(1) not in (b"", b"["):
                    raise JaxnmtError(f"--log {path} holds something other than a log")


def _model_files(settings: Settings) -> list[Path]:
    model = settings.options.model
    beside = [
        Path(f"{stem}.{suffix}")
        for path in model.models
        for stem in (path, path.parent / path.stem)
        for suffix in ("json", "pkl", "yml", "decoder.yml")
    ]
    beside += [path.parent / "decoder.yml" for path in model.models]
    folders = [path.parent for path in model.models if hugging_face.is_weights(path)]
    beside += [folder / name for folder in folders for name in hugging_face.SIDE_FILES]
    beside += settings.folder.glob("*.spm") if settings.folder else []
    return [*model.files, *beside]

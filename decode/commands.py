"""The commands, and the flags that are theirs alone. The rest come from `jaxnmt.config.options`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from jaxnmt.cli import parsing
from jaxnmt.cli.parsing import Flag, option_flags
from jaxnmt.config.foreign import is_foreign

# fmt: off
_MODEL = (
    Flag("config", "decoder.yml or amun.yml. Any flag may be a key there. Later files override "
         "earlier ones, and flags override all.", many=True, aliases=("c",)),
    Flag("relative-paths", "Paths in a config are relative to it.", bool),
    *option_flags("model"),
)
_LOADING = option_flags("loading")
_AMUN_VOCABS = (
    Flag("source-vocab", "Amun's way to name it; implies --dialect amun.", many=True,
         aliases=("s",)),
    Flag("target-vocab", "Likewise.", aliases=("t",)),
)
_SOURCE = option_flags("source")
_ANNOTATIONS = (
    *option_flags("annotations"),
    Flag("alignment", "Print alignments: hard, soft, or links above a threshold. Alone: hard.",
         bare=("hard",)),
)
_PRINTING = (
    *option_flags("printing"),
    *_ANNOTATIONS,
    Flag("return-alignment", "Amun's hard alignment.", bool),
    Flag("return-soft-alignment", "Amun's soft alignment.", bool),
    Flag("return-nematus-alignment", "Amun's alignment matrix.", bool),
)
_SPEED = option_flags("speed")
_LOGGING = (
    Flag("log", "Append the log to this file too."),
    Flag("log-level", "debug, info, warn, error or off. Default: info."),
    Flag("quiet", "Only warnings and errors on standard error.", bool),
)
_ENCODING = Flag("input-encoding", "Default: UTF-8, or what a byte-order mark says.")
_OUTPUT = Flag("output", "Gzipped if it ends in .gz. Default: standard output.", aliases=("o",))
_OFFLINE = Flag("offline", "Use no network: only models that are installed already.", bool)
_FORCE = Flag("force-decode", "Start each translation with its line of a second --input.", bool)
_DECODE = (
    Flag("input", "Plain, gzip or zstd. Default: standard input.", many=True,
         aliases=("i", "input-file")),
    _OUTPUT, _ENCODING, _FORCE,
    Flag("plot-alignment", "Draw each line's attention into this directory."),
)
_TRANSLATE = (
    Flag("input", "The file, which may also stand alone. Default: standard input.", many=True,
         aliases=("i",), operands=True),
    Flag("output", "It appears only when it is whole. Default: standard output.", aliases=("o",)),
    Flag("format", "text, html, markdown, srt, vtt or po. Default: by the file's name, or text."),
    Flag("input-encoding", "For a file that declares none. Default: UTF-8."),
    Flag("glossary", "Terms and their translations, as TSV or CSV. A term with none is kept."),
    Flag("keep", "A regular expression, whose matches come out as they went in. May be repeated.",
         many=True),
)
_SCORE = (
    Flag("train-sets", "The source file, and the translations to score.", many=True,
         aliases=("t",)),
    _OUTPUT, _ENCODING,
    Flag("normalize", "Print score / length^X. Alone: 1.", bare=("1",), aliases=("n",)),
    *_ANNOTATIONS,
    Flag("summary", "Print only a total: cross-entropy (or ce-mean), ce-mean-words, ce-sum or "
         "perplexity. Alone: cross-entropy.", bare=("cross-entropy",)),
    Flag("n-best", "The translations are an n-best list, to which a feature is added.", bool),
    Flag("n-best-feature", "That feature's name. Default: Score."),
)
_SERVE = (
    Flag("languages", "Serve every pair among these, such as en,de,fr, fetching their models at "
         "the start. With a multilingual model, offer only these.", many=True),
    Flag("max-loaded-models", "With --languages, the most that stay in memory. Default: 4.", int),
    _OFFLINE,
    Flag("host", "The address to listen on. Default: 127.0.0.1."),
    Flag("port", "Default: 8080. With 0, any free one.", int, aliases=("p",)),
    Flag("allow-origin", "Web pages of these origins, such as https://example.com, may use the "
         "server, and get CORS headers. '*' allows all.", many=True),
    Flag("max-message-bytes", "A larger request is refused. Default: 1048576.", int),
    Flag("max-queued-lines", "Requests are refused past so many waiting lines. Default: 50000.",
         int),
)
_BULK = (
    Flag("input", "A file: plain, gzip or zstd.", many=True, aliases=("i", "input-file")),
    Flag("output", "Gzipped if it ends in .gz. Until it is whole, shards are kept in "
         "OUTPUT.shards.", aliases=("o",)),
    _ENCODING, _FORCE,
    Flag("workers", "Start so many local workers, which divide the cores. Default: 1.", int),
    Flag("scheduler", "Use the Dask cluster at this address instead."),
    Flag("shard-lines", "Lines in a shard. Default: 10000.", int),
)
_MODELS = (
    Flag("action", "The words that follow, which need no flag: list; install PAIR...; update "
         "[PAIR...]; remove PAIR...; or adopt PAIR FOLDER, which lets a folder of your own serve "
         "the pair. Default: list.", many=True, operands=True),
    Flag("available", "List all that can be installed.", bool),
    _OFFLINE,
)
# fmt: on
_TRANSLATING = {
    "Model": (*_MODEL, *_LOADING, *_AMUN_VOCABS),
    "Search": option_flags("search"),
    "Source text": (*_SOURCE, *option_flags("splitting")),
    "Output": _PRINTING,
    "Speed": _SPEED,
    "Logging": _LOGGING,
}
_FOREIGN_ALIASES = {"workspace": ("w",), "gemm-type": ("g",)}


class Command(NamedTuple):
    module: str  # has a function `run`
    summary: str
    example: str
    groups: Mapping[str, Sequence[Flag]]
    extra: Literal["serve", "dask"] | None = None  # what it needs beyond the core install

    @property
    def flags(self) -> dict[str, Flag]:
        return {flag.name: flag for group in self.groups.values() for flag in group}


def _for_translate(*flags: Flag) -> list[Flag]:
    """It always splits sentences, and a file may follow a flag that usually has one value."""
    single = ("models", "config", "precision", "keep")
    kept = (flag for flag in flags if flag.name != "ssplit-mode")
    return [dataclasses.replace(flag, one_each=flag.name in single) for flag in kept]


COMMANDS = {
    "translate": Command(
        "decode.translate",
        "Translate text or a document, and lose none of its markup, placeholders or numbers.",
        "--from de --to fr page.html -o page.fr.html",
        {
            "Files": _for_translate(*_TRANSLATE),
            "Model": _for_translate(*_MODEL, _OFFLINE, *_LOADING),
            "Search": _for_translate(*option_flags("search"), *option_flags("splitting")),
            "Speed": _for_translate(*_SPEED),
            "Logging": _LOGGING,
        },
    ),
    "decode": Command(
        "decode.decode",
        "Translate lines, as marian-decoder and amun do.",
        "-c decoder.yml -b 5 < source.txt > translation.txt",
        {"Files": _DECODE, **_TRANSLATING},
    ),
    "score": Command(
        "decode.score",
        "Score given translations, as marian-scorer does.",
        "-m model.npz -v source.spm target.spm -t source.txt translation.txt",
        {
            "Scoring": _SCORE,
            "Model": (*_MODEL, *_LOADING),
            "Text": _SOURCE,
            "Speed": _SPEED,
            "Logging": _LOGGING,
        },
    ),
    "info": Command(
        "decode.info", "Describe a model.", "model.npz", {"Model": _MODEL, "Logging": _LOGGING}
    ),
    "models": Command(
        "decode.models",
        "List, install, update and remove the models that --from and --to choose.",
        "install de-en en-fr",
        {"Models": _MODELS, "Logging": _LOGGING},
    ),
    "serve": Command(
        "decode.serve.command",
        "Translate on a web page, and for clients of LibreTranslate and marian-server.",
        "--languages en,de,fr",
        {"Server": _SERVE, **_TRANSLATING},
        "serve",
    ),
    "bulk": Command(
        "decode.bulk.command",
        "Translate a large file on Dask workers, resuming after any interruption.",
        "-c decoder.yml -i source.txt.gz -o translation.txt --workers 4",
        {"Job": _BULK, **_TRANSLATING},
        "dask",
    ),
}


def parse(name: str, arguments: Sequence[str]) -> dict[str, Any]:
    """The flags that were given. Paths before the first flag are operands, or else --models."""
    flags = COMMANDS[name].flags.values()
    if arguments and not arguments[0].startswith("-") and not any(x.operands for x in flags):
        arguments = ["--models", *arguments]
    named = {a[2:].split("=")[0].replace("_", "-") for a in arguments if a.startswith("--")}
    foreign = [
        Flag(other, "", many=True, bare=("true",), aliases=_FOREIGN_ALIASES.get(other, ()))
        for other in {*named, *_FOREIGN_ALIASES}
        if is_foreign(other)
    ]
    return parsing.parse(arguments, [*flags, *foreign], "")


def overview() -> str:
    rows = "".join(f"  {name:11}{command.summary}\n" for name, command in COMMANDS.items())
    return (
        "Usage: jaxnmt COMMAND [FLAGS]\n\n"
        "Translates with open models: Firefox's, OPUS-MT, T5, NLLB, Marian's and more.\n\n"
        f"{rows}\n"
        "jaxnmt COMMAND --help lists a command's flags. To try the bundled model:\n\n"
        '  echo "A dog runs on the beach." | jaxnmt translate'
    )


def help_text(name: str) -> str:
    command = COMMANDS[name]
    groups = [parsing.help_text(flags, f"{title}:") for title, flags in command.groups.items()]
    closing = "Flags that only tune Marian's or Amun's internals are accepted, and do nothing."
    groups += [closing] if "config" in command.flags else []
    return "\n\n".join([command.summary, f"  jaxnmt {name} {command.example}", *groups])

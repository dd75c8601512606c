"""Settling what to load: keywords override config files, which override their tool's defaults."""

import dataclasses
import functools
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxnmt.config import foreign, hugging_face
from jaxnmt.config.folders import models_and_configs
from jaxnmt.config.kinds import TRUTH, listed, unquoted
from jaxnmt.config.options import AMUN_DEFAULTS, ModelOptions, Options, read_text_values
from jaxnmt.config.reader import Config, read_config
from jaxnmt.errors import JaxnmtError

logger = logging.getLogger(__name__)

DEMO_CONFIG = Path(__file__).parents[1] / "demo" / "decoder.yml"

# About streams and printing, which are the command's business.
COMMAND_KEYS = frozenset(
    """
    input output input-encoding log log-level quiet force-decode plot-alignment
    return-alignment return-soft-alignment return-nematus-alignment train-sets summary
    n-best-feature host port max-message-bytes max-queued-lines allow-origin
    languages max-loaded-models
    workers scheduler shard-lines format glossary keep
    offline action available
    """.split()  # noqa: SIM905
)
_SCORER_KEYS = ("cells", "feature-names")
_LOADING_KEYWORDS = {
    *("right_left", "relative_paths", "offline", "source_vocab", "target_vocab"),
    *(field.name for field in dataclasses.fields(ModelOptions)),
}
_SKIP_COST = (
    "skip-cost is ignored. With it and a beam above 1, Marian searches on raw logits, "
    "so its translations differ from these"
)


@dataclasses.dataclass(frozen=True)
class Settings:
    options: Options
    # From an amun.yml, one for each of its models.
    cells: Sequence[Mapping[str, str]] = ()
    feature_names: Sequence[str] = ()
    # A config's claim that the models are right-left, which tensors alone cannot confirm.
    right_left: bool = False
    # Named in place of the config that is in it. Its other files may say how to segment text.
    folder: Path | None = None

    @property
    def cells_by_model(self) -> list[tuple[Path, Mapping[str, str] | None]]:
        """Each model, with what Amun would be told of its cells."""
        model = self.options.model
        if self.cells:
            return list(zip(model.models, self.cells, strict=True))
        return [(path, {} if model.dialect == "amun" else None) for path in model.models]


@dataclasses.dataclass(frozen=True)
class Overrides:
    """The user's configs and keywords, kept for models that are chosen later, by their pair."""

    configs: Sequence[Config] = ()
    keywords: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def names_model(self) -> bool:
        in_files = any({"models", "model"} & file.values.keys() for file in self.configs)
        return in_files or bool(self.keywords.get("models"))

    @property
    def options(self) -> Options:
        """What they say with no model under them."""
        options = functools.reduce(_updated, self.configs, Options())
        return options.updated(_own_keywords(self.keywords))

    @property
    def has_pair(self) -> bool:
        """Raises if it has half of one, which the bundled model would pass over in silence."""
        text = self.options.text
        if text.source_language and not text.target_language:
            raise JaxnmtError("with no model named, --from needs --to (in Python, target_language)")
        if text.target_language and not text.source_language:
            raise JaxnmtError(
                "with no model named, --to needs --from, which may be auto "
                "(in Python, source_language)"
            )
        return bool(text.source_language)

    def check(self) -> None:
        """Raises if an option is bad, or belongs to one particular model."""
        if files := dataclasses.replace(self.options.model, ssplit_prefix_file=None).files:
            raise JaxnmtError(f"{files[0]} was given, but no model for it to go with")

    def on(self, folder: Path, **keywords: Any) -> Settings:
        models, named = models_and_configs([folder], relative_paths=True)
        return settle(models, [*named, *self.configs], {**self.keywords, **keywords})


def settle(
    paths: Sequence[Path], configs: Sequence[Path | Config], keywords: Mapping[str, Any]
) -> Settings:
    """`paths` may be models, config files, folders, or names on Hugging Face's hub.

    `keywords` are any flags that are not about the command's streams, with underscores.
    """
    relative = is_set(keywords, "relative_paths")
    right_left = is_set(keywords, "right_left")
    skips_cost = unquoted(keywords.get("skip_cost")) is True
    offline = is_set(keywords, "offline")
    models, named = models_and_configs(paths, relative_paths=relative, offline=offline)
    files = [
        c if isinstance(c, Config) else read_config(c, relative_paths=relative) for c in configs
    ]
    files += named
    keywords = _own_keywords(_with_amun_vocabs(keywords, files))
    keywords = {**keywords, "models": models} if models else keywords
    if not Overrides(files, keywords).names_model:
        if keywords.get("vocabs") or any("vocabs" in file.values for file in files):
            raise JaxnmtError("vocabs were given, but no model")
        logger.warning("No model named: using the bundled English-German picture-caption model")
        files.insert(0, read_config(DEMO_CONFIG))

    settings = _merged(files, keywords)
    models = [
        hugging_face.weights_in(path) if hugging_face.is_folder(path) else path
        for path in settings.options.model.models
    ]
    if hugging_face.is_weights(models[0]):  # then its folder gives the defaults
        implied = hugging_face.implied_config(models[0].parent)
        settings = _merged([implied, *files], {**keywords, "models": models})
    if skips_cost and settings.options.search.beam_size > 1:
        logger.warning(_SKIP_COST)
    return dataclasses.replace(settings, right_left=True) if right_left else settings


def changed(options: Options, keywords: Mapping[str, Any]) -> Options:
    """For a model that is loaded already."""
    own = _own_keywords(keywords)
    if fixed := sorted({*keywords, *own} & _LOADING_KEYWORDS):
        raise JaxnmtError(f"{fixed[0].replace('_', '-')} can only be given to Translator.load")
    return options.updated(own)


def options_beside(model: Path) -> ModelOptions | None:
    """What a config file beside the model says, if there is one that names it."""
    for path in (Path(f"{model}.decoder.yml"), model.with_name("decoder.yml")):
        if path.is_file():
            stated = _updated(Options(), read_config(path)).model
            if model.stem in {other.stem for other in stated.models}:
                return stated
    return None


def is_set(keywords: Mapping[str, Any], name: str) -> bool:
    value = keywords.get(name)
    return value is not None and TRUTH.check(name.replace("_", "-"), value)


def _own_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    keywords = {k: v for k, v in keywords.items() if k not in ("relative_paths", "offline")}
    if found := sorted(COMMAND_KEYS & {name.replace("_", "-") for name in keywords}):
        raise JaxnmtError(
            f"{found[0]} is only a flag of the command: the library takes strings, returns "
            "results, and logs through `logging`"
        )
    return foreign.own_options(keywords)


def _with_amun_vocabs(keywords: Mapping[str, Any], files: Sequence[Config]) -> dict[str, Any]:
    """Either of Amun's two flags may complete or override a config's pair."""
    given = dict(keywords)
    sources, target = given.pop("source_vocab", None), given.pop("target_vocab", None)
    if sources is None and target is None:
        return given
    if given.get("vocabs"):
        raise JaxnmtError("give either --vocabs, or --source-vocab and --target-vocab")
    configured: dict[str, Any] = {k: value for file in files for k, value in file.values.items()}
    *other_sources, other_target = configured.get("vocabs") or [None]
    sources = sources or configured.get("source-vocab") or other_sources
    target = target or configured.get("target-vocab") or other_target
    if not sources or not target:
        raise JaxnmtError("--source-vocab and --target-vocab are both needed")
    return given | {"dialect": given.get("dialect") or "amun", "vocabs": [*listed(sources), target]}


def _merged(files: Sequence[Config], keywords: Mapping[str, Any]) -> Settings:
    options = Options()
    tools = {file.tool for file in files}
    if (keywords.get("dialect") or ("amun" if "amun" in tools else "marian")) == "amun":
        options = options.updated({"dialect": "amun", **AMUN_DEFAULTS})
    merged: dict[str, Any] = {}
    for file in files:
        merged |= file.values
        options = _updated(options, file)
    if merged.keys() & {"source-vocab", "target-vocab"} and not keywords.get("vocabs"):
        raise JaxnmtError(f"{files[-1].path}: needs both source-vocab and target-vocab")
    if keywords.get("models") and "feature-names" in merged:
        # As in Amun, other models replace the scorers' names and weights too.
        options = options.updated({"weights": []})
        del merged["feature-names"]
    options = options.updated(keywords)
    if keywords.get("precision") or any(_options_in(file).get("precision") for file in files):
        options = options.updated({"gemm_precision": "float32"})
    count = len(options.model.models)
    if not count:
        raise JaxnmtError("models names no file")
    cells, names = (merged[k] if len(merged.get(k, ())) == count else () for k in _SCORER_KEYS)
    folder = next((file.folder for file in reversed(files) if file.folder), None)
    return Settings(options, cells, names, merged.get("right-left") is True, folder)


def _updated(options: Options, file: Config) -> Options:
    try:
        return options.updated(_options_in(file))
    except JaxnmtError as error:
        raise JaxnmtError(f"{file.path}: {error}") from None


def _options_in(file: Config) -> dict[str, Any]:
    skipped = {*COMMAND_KEYS, "source-vocab", "target-vocab"}
    skipped |= {*_SCORER_KEYS} if file.tool == "amun" else set()
    values = foreign.own_options({k: v for k, v in file.values.items() if k not in skipped})
    values = read_text_values(values)
    if "alignment" in values:  # Marian's names a way to print them
        values["alignment"] = bool(values["alignment"])
    # Marian writes a batch of one into every decoder.yml, so that it answers a pipe line by line.
    # We do that at any batch size.
    if values.get("mini_batch", 1) == values.get("maxi_batch", 1) == 1:
        values |= {"mini_batch": None, "maxi_batch": None}
    return values

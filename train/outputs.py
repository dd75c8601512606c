"""The files of a run, which are all named after its model."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from jaxnmt.config import hugging_face
from jaxnmt.errors import JaxnmtError
from jaxnmt.files import atomic_write
from jaxnmt.files.sniffing import PACKED_SUFFIXES
from jaxnmt.formats import save_huggingface_model, save_model
from jaxnmt.model.architecture import Weights
from jaxnmt.model.transformer.architecture import TransformerArchitecture
from train.options import METRICS, Options
from train.origin import Origin, paths_in

_FOLDER_FILES = (*hugging_face.SIDE_FILES, hugging_face.WEIGHTS[0])


class Outputs:
    def __init__(self, options: Options, pretrained: Origin | None = None) -> None:
        self.model = Path(options.model)
        self.checkpoint = Path(f"{self.model}.checkpoint.npz")
        self.metrics = Path(f"{self.model}.metrics.jsonl")
        self.vocabs: Sequence[Path] = [*map(Path, options.vocabs or [f"{self.model}.spm"] * 2)]
        self._plot = Path(options.plot)
        self._models = [self.model, *map(self.best, METRICS)]
        self._is_folder = bool(pretrained and pretrained.hugging_face_weights)
        self._copies = self._name_copies(pretrained) if pretrained else {}
        self._new: list[Path] = []

    def best(self, metric: str) -> Path:
        return Path(f"{self.model}.best-{metric}.npz")

    def weights(self, model: Path) -> Path:
        """Where the weights are of the model that goes by this name."""
        return _folder(model) / hugging_face.WEIGHTS[0] if self._is_folder else model

    def prepare(self) -> None:
        """Makes the directories, once it is clear that no other run's file would be replaced."""
        folders = list(map(_folder, self._models))
        own = [*self._models, *map(decoder_config, self._models), *self._copies.values(), *folders]
        taken = list(filter(os.path.lexists, own))
        if os.path.lexists(self.metrics) and self.metrics.lstat().st_size:
            taken.append(self.metrics)
        is_fresh = not os.path.lexists(self.checkpoint)
        if taken and is_fresh:
            raise JaxnmtError(
                f"{taken[0]} exists, and there is no {self.checkpoint.name} to resume from: "
                "move it, or choose another --model"
            )
        if is_fresh:
            # In the order of deletion. What a kill leaves of it still resumes or starts afresh.
            inside = [folder / name for folder in folders for name in _FOLDER_FILES]
            others = [self._plot, self.metrics, self.checkpoint, *self.vocabs]
            directories = [*self._plot.parents, *self.model.parents, *self._plot.parents]
            self._new = [
                x for x in (*inside, *own, *others, *directories) if not os.path.lexists(x)
            ]
        for directory in (self.model.parent, self._plot.parent):
            _make_directory(directory)

    def keep(self) -> None:
        """Ends the start of the run: from here on, its files are worth having."""
        self._new.clear()

    @contextlib.contextmanager
    def undoing_a_failed_start(self) -> Iterator[None]:
        """Leftovers would be taken for the inputs of the next attempt, or stand in its way."""
        try:
            yield
        except BaseException:
            for path in self._new:
                with contextlib.suppress(OSError):
                    path.rmdir() if path.is_dir() else path.unlink()
            raise

    def save(self, model: Path, origin: Origin, weights: Weights) -> None:
        """Writes a model, and the config that decodes with it from any directory."""
        places = {x: self._copies.get(x) or _folder(model) / x.name for x in origin.contents}
        if original := origin.hugging_face_weights:
            assert isinstance(origin.architecture, TransformerArchitecture)
            _make_directory(_folder(model))
            save_huggingface_model(_folder(model), origin.architecture, weights, original=original)
        else:
            save_model(model, origin.architecture, weights)
        for path, content in origin.contents.items():
            with atomic_write(places[path]) as file:
                file.write(content)

        def relative(path: Path) -> str:
            return os.path.relpath(places.get(path, path).resolve(), model.parent.resolve())

        config = {
            "relative-paths": True,
            "models": [self.weights(model).relative_to(model.parent).as_posix()],
            **{key: _map_paths(relative, value) for key, value in origin.config.items()},
        }
        with atomic_write(decoder_config(model)) as file:
            yaml.safe_dump(config, file, encoding="utf-8", allow_unicode=True, sort_keys=False)

    def _name_copies(self, pretrained: Origin) -> dict[Path, Path]:
        """For each file outside a Hugging Face folder. A name keeps its end, which tools go by."""
        weights = pretrained.hugging_face_weights
        in_folder = {weights.with_name(name) for name in _FOLDER_FILES} if weights else set()
        used = {self.checkpoint, self.metrics, decoder_config(self.model)}
        copies: dict[Path, Path] = {}
        for path in (x for x in pretrained.contents if x not in in_folder):
            name = path.stem if path.suffix in PACKED_SUFFIXES else path.name
            if Path(f"{self.model}.{name}") in {*used, *copies.values()}:
                name = f"{len(copies) + 1}.{name}"
            copies[path] = Path(f"{self.model}.{name}")
        return copies


def decoder_config(model: Path) -> Path:
    return Path(f"{model}.decoder.yml")


def _folder(model: Path) -> Path:
    return Path(f"{model}.hf")


def _map_paths(function: Callable[[Path], str], value: Any) -> Any:
    if isinstance(value, Path):
        return function(value)
    return list(map(function, value)) if paths_in(value) else value


def _make_directory(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise JaxnmtError(f"{path}: cannot be made: {error.strerror}") from None

"""The files of a run, which are all named after its model."""

import os
from collections.abc import Sequence
from pathlib import Path

import yaml

from jaxnmt.errors import JaxnmtError
from jaxnmt.files import atomic_write
from jaxnmt.formats import save_model
from jaxnmt.model.architecture import Weights
from jaxnmt.model.recurrent.architecture import RecurrentArchitecture
from train.options import METRICS, Options


class Outputs:
    def __init__(self, options: Options) -> None:
        self.model = Path(options.model)
        self.checkpoint = Path(f"{self.model}.checkpoint.npz")
        self.metrics = Path(f"{self.model}.metrics.jsonl")
        self.vocabs: Sequence[Path] = [*map(Path, options.vocabs or [f"{self.model}.spm"] * 2)]
        self._beam_size = options.beam_size
        self._directories = {self.model.parent, Path(options.plot).parent}

    def best(self, metric: str) -> Path:
        return Path(f"{self.model}.best-{metric}.npz")

    def prepare(self) -> None:
        """Makes the directories, once it is clear that no other run's model would be replaced."""
        models = [self.model, *map(self.best, METRICS)]
        taken = list(filter(os.path.lexists, (*models, *map(decoder_config, models))))
        if os.path.lexists(self.metrics) and self.metrics.lstat().st_size:
            taken.append(self.metrics)
        if taken and not os.path.lexists(self.checkpoint):
            raise JaxnmtError(
                f"{taken[0]} exists, and there is no {self.checkpoint.name} to resume from: "
                "move it, or choose another --model"
            )
        for directory in self._directories:
            try:
                directory.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise JaxnmtError(f"{directory}: cannot be made: {error.strerror}") from None

    def save(self, path: Path, architecture: RecurrentArchitecture, weights: Weights) -> None:
        """Writes a model, and the config that decodes with it from any directory."""
        save_model(path, architecture, weights)
        config = {
            "relative-paths": True,
            "models": [path.name],
            "vocabs": [os.path.relpath(v.resolve(), path.parent.resolve()) for v in self.vocabs],
            "beam-size": self._beam_size,
            "normalize": 1,
        }
        with atomic_write(decoder_config(path)) as file:
            yaml.safe_dump(config, file, encoding="utf-8", allow_unicode=True, sort_keys=False)


def decoder_config(model: Path) -> Path:
    return Path(f"{model}.decoder.yml")

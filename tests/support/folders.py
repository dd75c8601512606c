"""Models' folders, as people download them."""

import json
import shutil
from pathlib import Path

from jaxnmt.config.merging import settle
from jaxnmt.loading.codecs import codecs
from jaxnmt.loading.parts import read_models

ZOO = Path(__file__).parents[1] / "zoo-transformer"
HUB_ZOO = ZOO.with_name("zoo-hub")
OPUS, HUGGING_FACE = ZOO / "opus-mt", ZOO / "hf-safetensors"


def copied(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / folder.name)


def lines(path):
    return path.read_text("utf-8").splitlines()


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | changes))


def read(path, **keywords):
    return read_models(settle([path], [], keywords))


def codecs_of(path, **keywords):
    settings = settle([path], [], keywords)
    return codecs(read_models(settings), settings.options)

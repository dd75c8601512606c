"""Loading a model: which tool wrote it, and then its weights."""

import contextlib
import dataclasses
import functools
import logging
import weakref
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from jaxnmt import files
from jaxnmt.config import hugging_face
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.yaml_data import parse_yaml
from jaxnmt.formats import refusals
from jaxnmt.formats.containers.opening import open_shards, open_tensors
from jaxnmt.formats.huggingface import models as huggingface
from jaxnmt.formats.import_plan import AnyArchitecture, ImportPlan, Tool
from jaxnmt.formats.metadata import Metadata
from jaxnmt.formats.recurrent import amun, recognition
from jaxnmt.formats.recurrent.marian_options import AMUN_TYPE
from jaxnmt.formats.tensors import METADATA, Tensors
from jaxnmt.formats.transformer import marian as marian_transformer
from jaxnmt.formats.transformer.marian_options import TYPE as TRANSFORMER_TYPE
from jaxnmt.formats.weight_map import Unread, read_weights
from jaxnmt.model.architecture import Weights
from jaxnmt.model.recurrent.architecture import RecurrentArchitecture
from jaxnmt.ops.table import Table

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class ModelFile:
    path: Path
    architecture: AnyArchitecture
    weights: Weights  # unless compact: float32, C-contiguous, each in its own aligned memory
    tool: Tool
    description: str
    vocabs: tuple[Path, ...] = ()  # those that the model's own files name, the target's last
    quantised: bool = False  # the file held its matrices as integers

    @property
    def is_transformer(self) -> bool:
        return not isinstance(self.architecture, RecurrentArchitecture)


def load_model(
    path: Path,
    *,
    cells: Mapping[str, str] | None = None,
    right_left: bool = False,
    compact: bool = False,
    enough: Callable[[], bool] = lambda: False,
) -> ModelFile:
    """Reads a model of any tool, given the file of its weights, or the index of their shards.

    `cells` are the `*-cell*` keys of an amun.yml. As in Marian, `right_left` holds only for a file
    that does not state its own direction. A `compact` model is for a back end to convert: its
    weights may be `Quantised`, or `Unread` if they are many or if there is `enough` by then.
    """
    refusals.check_path(path)
    with contextlib.ExitStack() as open_files:
        if path.name.endswith(".index.json"):
            opening = open_shards(hugging_face.shards(path))
        else:
            opening = open_tensors(open_files.enter_context(files.open_binary(path)))
        with _naming(path):
            tensors = open_files.enter_context(opening)
            metadata = _metadata(tensors)
            plan = _plan(path, tensors, metadata, cells or {})
            if isinstance(plan.architecture, RecurrentArchitecture):
                amun.check_cells(cells or {}, plan.architecture)
            compact = compact and not plan.rewrite
            weights = read_weights(
                plan.weight_map, tensors, plan.ignored, compact=compact, enough=enough
            )
            if plan.rewrite:
                plan.rewrite(weights)
        weights |= _for_later(path, weights, open_files)

    architecture = plan.architecture
    states_direction = metadata is not None and metadata.get("right-left") is not None
    if right_left and not states_direction and plan.tool != "huggingface":
        architecture = dataclasses.replace(architecture, right_left=True)
    if plan.inferred:
        # Under an amun.yml, this is simply what Amun does.
        log.log(
            logging.WARNING if cells is None else logging.INFO,
            "%s has no options in or beside it: going by its tensors, and assuming that it needs "
            "no dropout scaling%s",
            path,
            "" if architecture.right_left else " and is left-right (if not, give --right-left)",
        )
    integers = sorted({str(x.dtype) for x in tensors.values() if x.step is not None})
    details = [tensors.container, *integers] + ["inferred from tensors"] * plan.inferred
    description = f"{plan.name} ({', '.join(details)})"
    return ModelFile(
        path, architecture, weights, plan.tool, description, plan.vocabs, quantised=bool(integers)
    )


def _for_later(path: Path, weights: Weights, open_files: contextlib.ExitStack) -> Weights:
    """The `Unread` weights, for any thread to read. Their files stay open while they exist."""
    unread = {name: x for name, x in weights.items() if isinstance(x, Unread)}

    def read(weight: Unread, *arguments: object) -> Table:
        with _naming(path):
            return weight.read(*arguments)

    weakref.finalize(read, open_files.pop_all().close)
    return {name: x._replace(read=functools.partial(read, x)) for name, x in unread.items()}


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except JaxnmtError as error:
        raise JaxnmtError(f"{path}: {error}") from None
    except OSError as error:
        raise JaxnmtError(f"{path}: cannot be read: {error.strerror}") from None


def _plan(
    path: Path, tensors: Tensors, metadata: Metadata | None, cells: Mapping[str, str]
) -> ImportPlan:
    if tensors.container in huggingface.CONTAINERS:
        return huggingface.plan(path, tensors)
    model_type = metadata.get("type") if metadata else None
    if model_type == AMUN_TYPE:
        return amun.plan(tensors, metadata)
    refusals.check_tensors(tensors, metadata)
    if model_type == TRANSFORMER_TYPE or tensors.any_match(marian_transformer.OWN_TENSORS):
        return marian_transformer.plan(path, tensors, metadata)
    return recognition.plan(path, tensors, metadata, cells)


def _metadata(tensors: Tensors) -> Metadata | None:
    if METADATA not in tensors:
        return None
    text = tensors.read_bytes(METADATA).replace(b"\0", b"").decode(errors="replace")
    values = parse_yaml(text, METADATA)
    if not isinstance(values, dict):
        raise JaxnmtError(f"{METADATA} should map Marian's options to their values")
    return Metadata(values)

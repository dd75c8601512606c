"""`jaxnmt models`."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from decode import logs, streams
from decode.invocation import Invocation
from jaxnmt.errors import JaxnmtError, printable
from jaxnmt.languages.catalogue import Catalogue
from jaxnmt.languages.codes import Pair, match_pair

logger = logging.getLogger(__name__)


def run(invocation: Invocation) -> int:
    action, *words = invocation.own.get("action") or ["list"]
    catalogue = Catalogue(offline=invocation.own.get("offline", False), progress=logs.download_bar)
    if action not in _ACTIONS:
        raise JaxnmtError(f"expected one of {', '.join(_ACTIONS)}, not {action!r}")
    if invocation.own.get("available"):
        if action != "list" or words:
            raise JaxnmtError("--available goes only with jaxnmt models list")
        _list_available(catalogue)
    else:
        _ACTIONS[action](catalogue, words)
    return 0


def _list(catalogue: Catalogue, words: Sequence[str]) -> None:
    rows = []
    for pair in _installed(catalogue, words):
        if not (model := catalogue.store.get(pair)):
            rows.append((str(pair), "damaged", str(catalogue.store.root / str(pair))))
        else:
            state = "adopted" if model.is_adopted else "fetched"
            rows.append((str(pair), state if model.folder.exists() else "gone", str(model.folder)))
    if not rows:
        logger.info("No models are installed; jaxnmt models list --available shows what can be")
    _show(rows)


def _list_available(catalogue: Catalogue) -> None:
    rows = []
    for pair, release in sorted(catalogue.releases.items()):
        state = ""
        if model := catalogue.store.get(pair):
            states = {None: "adopted", release.sha256: "installed"}
            state = states.get(model.sha256, "installed, and has an update")
        rows.append((str(pair), f"{release.size / 1e6:3.0f} MB", state))
    _show(rows)


def _install(catalogue: Catalogue, words: Sequence[str]) -> None:
    if not words:
        raise JaxnmtError("install needs one or more pairs, such as de-en")
    for pair in [Pair.typed(word) for word in words]:
        if not (route := catalogue.route(*pair)):
            raise JaxnmtError(f"{pair}: a pair needs two languages")
        for model in route:
            logger.info("%s is in %s", model.pair, model.folder)


def _update(catalogue: Catalogue, words: Sequence[str]) -> None:
    if not (pairs := _installed(catalogue, words)):
        logger.info("No models are installed")
    for pair in pairs:
        model = catalogue.store.get(pair)
        if model and model.is_adopted:
            logger.info("%s is your own folder, and stays as it is", pair)
        elif pair not in catalogue.releases:
            logger.warning("%s has no released model in the list, and stays as it is", pair)
        else:
            is_same = catalogue.install(catalogue.releases[pair]) == model
            logger.info("%s is up to date" if is_same else "Updated %s", pair)


def _remove(catalogue: Catalogue, words: Sequence[str]) -> None:
    if not words:
        raise JaxnmtError("remove needs one or more pairs, such as de-en")
    for pair in _installed(catalogue, words):
        with catalogue.store.writing():
            model = catalogue.store.get(pair)
            catalogue.store.remove(pair)
        kept = f", and left {model.folder} as it is" if model and model.is_adopted else ""
        logger.info("Removed %s%s", pair, kept)


def _adopt(catalogue: Catalogue, words: Sequence[str]) -> None:
    if len(words) != 2:
        raise JaxnmtError("adopt needs a pair and a folder: jaxnmt models adopt de-en FOLDER")
    model = catalogue.adopt(Pair.typed(words[0]), Path(words[1]))
    logger.info("%s is now translated by %s, which must stay there", model.pair, model.folder)


def _installed(catalogue: Catalogue, words: Sequence[str]) -> list[Pair]:
    """Those that are named, or else all. Only its own name will do for one that may be deleted."""
    installed, named = catalogue.store.pairs(), [Pair.typed(word) for word in words]
    for pair in named:
        if pair not in installed:
            near = match_pair(*pair, installed)
            hint = f"did you mean {near}?" if near else "see jaxnmt models list"
            raise JaxnmtError(f"{pair} is not installed; {hint}")
    return list(dict.fromkeys(named)) or installed


def _show(rows: Sequence[tuple[str, str, str]]) -> None:
    width = max((len(row[0]) for row in rows), default=0)
    for pair, second, third in rows:
        streams.show(printable(f"{pair:{width}}  {second:7}  {third}").rstrip())


_ACTIONS: dict[str, Callable[[Catalogue, Sequence[str]], None]] = {
    "list": _list,
    "install": _install,
    "update": _update,
    "remove": _remove,
    "adopt": _adopt,
}

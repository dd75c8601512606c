"""JAX's threads do not survive a fork, and a child that waits for them waits for ever."""

import os
import sys

from jaxnmt.errors import JaxnmtError

_inherited_jax = False


def watch() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)


def check() -> None:
    """Raises in a process that was forked after JAX had started, whoever started it."""
    if _inherited_jax:
        raise JaxnmtError(
            "this process was forked after JAX had started, and JAX cannot run in it: "
            "use multiprocessing's 'spawn' method, or load only after forking"
        )


def _note_fork() -> None:
    global _inherited_jax
    # No public function of JAX's tells whether it has started without starting it.
    _inherited_jax = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))

"""Fast translation of text and documents with open models, such as Firefox's and OPUS-MT.

>>> import jaxnmt
>>> translator = jaxnmt.Translator.load("decoder.yml", beam_size=5)
>>> [result.text for result in translator.translate(["A dog runs."])]

The names exported here are the public API. Every submodule is private.
"""

import logging
from typing import TYPE_CHECKING, Any

from jaxnmt.errors import JaxnmtError, LogEscaper
from jaxnmt.plotting import plot_alignment
from jaxnmt.results import Hypothesis, Translation
from jaxnmt.runtime import forks

if TYPE_CHECKING:
    from jaxnmt.translator import Translator

__all__ = ["Hypothesis", "JaxnmtError", "Translation", "Translator", "plot_alignment"]
__version__ = "0.1.0"

logging.getLogger(__name__).handlers.insert(0, LogEscaper())
forks.watch()


def __getattr__(name: str) -> Any:
    # Late, so that a command can check its flags before it imports the models' readers.
    if name == "Translator":
        from jaxnmt.translator import Translator

        return Translator
    raise AttributeError(f"module 'jaxnmt' has no attribute {name!r}")

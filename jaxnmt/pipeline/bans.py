"""The words that a translation may not hold."""

import numpy as np
from jaxtyping import Bool

from jaxnmt.config.options import Options
from jaxnmt.text.vocabulary import Vocabulary


def banned_classes(vocabulary: Vocabulary, options: Options) -> Bool[np.ndarray, " classes"]:
    banned = np.zeros(len(vocabulary), bool)
    banned[list(vocabulary.unnamed_ids)] = True
    banned[list(vocabulary.special_ids)] = not options.search.allow_special
    banned[vocabulary.unk] = not (options.search.allow_unk or options.text.replace_unk)
    banned[[i for i in vocabulary.banned_ids if i < len(banned)]] = True
    return banned

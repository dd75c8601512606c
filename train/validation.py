"""Scores on held-out text."""

from pathlib import Path

import numpy as np
import sacrebleu

import jaxnmt
from jaxnmt.model.architecture import Weights
from train.batches import Batcher
from train.corpus import Corpus
from train.learner import Learner
from train.options import Options
from train.origin import Origin

_SHAPES = 2  # few batches are run, so compiling costs more than padding


class Validator:
    def __init__(self, corpus: Corpus, origin: Origin, options: Options, devices: int) -> None:
        self._corpus, self._options = corpus, options
        pairs = origin.encode(corpus, options.max_length)
        shapes = min(_SHAPES, options.batch_shapes)
        batcher = Batcher(
            pairs,
            words=options.mini_batch_words,
            shapes=shapes,
            devices=devices,
            language=origin.names_language,
        )
        self._batches = [batcher.build(plan) for plan in batcher.epoch(np.random.default_rng(0))]
        self._words = sum(int((batch.positions >= 0).sum()) for batch in self._batches)

    def scores(self, learner: Learner, weights: Weights, decoder_config: Path) -> dict[str, float]:
        """Each metric, in the order asked for. `decoder_config` names the same weights, saved."""
        return {
            metric: self._bleu(decoder_config)
            if metric == "bleu"
            else self._cross_entropy(learner, weights)
            for metric in self._options.valid_metrics
        }

    def _cross_entropy(self, learner: Learner, weights: Weights) -> float:
        total = sum(float(learner.cross_entropy(weights, batch)) for batch in self._batches)
        return total / self._words

    def _bleu(self, decoder_config: Path) -> float:
        # Each line whole, as it is trained on.
        translator = jaxnmt.Translator.load(
            decoder_config, ssplit_mode="sentence", max_length_break=0
        )
        lines = [result.text for result in translator.translate(self._corpus.sources)]
        # `force` silences a warning about text that is already tokenised.
        return sacrebleu.corpus_bleu(lines, [self._corpus.targets], force=True).score

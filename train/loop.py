"""A training run, from text files to a model."""

import contextlib
import hashlib
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxnmt.errors import JaxnmtError
from jaxnmt.files import open_binary
from jaxnmt.model.architecture import Weights
from train.batches import Batcher, Plan
from train.checkpoint import Checkpoint, check_same_run, load_checkpoint, save_checkpoint
from train.corpus import Corpus, encode, obtain_vocabularies, read_corpus
from train.learner import Learner
from train.options import Options
from train.outputs import Outputs, decoder_config
from train.progress import Progress
from train.report import Report, diverged, open_report
from train.validation import Validator

logger = logging.getLogger(__name__)


class Run:
    """Each batch depends only on the seed and the `Progress`, which makes resuming exact.

    The checkpoint is the first file of a run after the vocabulary, and the last of each save. A run
    that is killed in between does that work again, and writes the same bytes.
    """

    def __init__(
        self,
        options: Options,
        corpus: Corpus,
        held_out: Corpus | None,
        outputs: Outputs,
        report: Report,
    ) -> None:
        self._options, self._outputs, self._report = options, outputs, report
        devices = jax.local_devices()
        stored = load_checkpoint(outputs.checkpoint) if outputs.checkpoint.exists() else None

        self._identity: dict[str, Any] = options.fixed() | {
            "the number of devices": len(devices),
            "the content of train-sets": corpus.digest(),
            "the content of valid-sets": held_out and held_out.digest(),
        }
        self._check_resumes(stored)  # before a vocabulary is learned from the wrong data
        vocabularies = obtain_vocabularies(outputs.vocabs, options.dim_vocabs, corpus)
        self._identity["the content of vocabs"] = digests = list(map(_digest, outputs.vocabs))
        self._check_resumes(stored)

        pairs = encode(corpus, vocabularies, options.max_length)
        self._architecture = options.architecture(*map(len, vocabularies))
        if self._architecture.tie_source and digests[0] != digests[1]:
            raise JaxnmtError("tied source embeddings need the same vocabulary on both sides")
        self._learner = Learner(self._architecture, options, devices)
        self._batcher = Batcher(
            pairs, words=options.mini_batch_words, shapes=options.batch_shapes, devices=len(devices)
        )
        self._validator = held_out and Validator(held_out, vocabularies, options, len(devices))

        if stored:
            self._progress = stored.progress
            self._state = self._learner.restore(stored.arrays, str(outputs.checkpoint))
            logger.info("Resuming from %s at batch %d", outputs.checkpoint, stored.progress.batches)
        else:
            self._progress = Progress()
            words = np.concatenate([target for _, target in pairs])
            self._state = self._learner.start(np.bincount(words, minlength=len(vocabularies[1])))
        report.rewind(self._progress)
        if not stored:
            self._save_checkpoint()
        parameters = sum(weight.size for weight in self._state.weights.values())
        logger.info(
            "%s pairs, %s parameters, on %d x %s",
            *(f"{len(pairs):,}", f"{parameters:,}", len(devices), devices[0].device_kind),
        )
        if not self._progress.reason_to_stop(options):
            self._compile()

    def _compile(self) -> None:
        examples = self._batcher.examples()
        logger.info("Compiling for %d shapes of batch", len(examples))
        start = time.perf_counter()
        self._learner.compile(self._state, examples)
        self._report.started(self._progress, time.perf_counter() - start)

    def train(self, interrupted: Callable[[], bool] = lambda: False) -> None:
        """Trains to the end. Once `interrupted`, it saves and returns."""
        options, progress = self._options, self._progress
        if progress.reason_to_stop(options) and not self._outputs.model.exists():
            self._save(validate=False)

        for plan, epoch_length in self._plans():
            rate = progress.learning_rate(options, epoch_length)
            self._state, outcome = self._learner.update(
                self._state, self._batcher.build(plan), rate
            )
            progress.advance(epoch_length)
            self._report.batch(progress, epoch_length, rate, outcome)

            due = progress.batches % options.valid_freq if options.valid_freq else progress.position
            validate = due == 0 or progress.reason_to_stop(options) is not None
            stop = interrupted()
            if validate or stop or progress.batches % options.save_freq == 0:
                self._save(validate=validate)
            if stop:
                logger.warning("Saved at batch %d. The same command resumes", progress.batches)
                return
        logger.info("Finished: %s", progress.reason_to_stop(options))
        logger.info("To translate: jaxnmt decode -c %s", decoder_config(self._outputs.model))

    def _plans(self) -> Iterator[tuple[Plan, int]]:
        """The batches that are left, each with the length of its epoch."""
        options, progress = self._options, self._progress
        while True:
            plans = self._batcher.epoch(np.random.default_rng([options.seed, progress.epochs]))
            for plan in plans[progress.position :]:
                if progress.reason_to_stop(options):
                    return
                yield plan, len(plans)

    def _save(self, *, validate: bool) -> None:
        outputs, progress = self._outputs, self._progress
        with self._report.paused():
            weights = self._finite(jax.device_get(self._state.model))
            outputs.save(outputs.model, self._architecture, weights)
            if validate and self._validator:
                config = decoder_config(outputs.model)
                scores = self._validator.scores(self._learner, self._state.model, config)
                improved = progress.record(scores)
                self._report.validated(progress, scores, improved)
                for metric in improved if self._options.keep_best else ():
                    outputs.save(outputs.best(metric), self._architecture, weights)
            self._save_checkpoint()
            self._report.plot()

    def _save_checkpoint(self) -> None:
        self._progress.log_bytes = self._report.size()
        arrays = jax.device_get(jax.tree.leaves(self._state))
        checkpoint = Checkpoint(self._identity, self._progress, arrays)
        save_checkpoint(self._outputs.checkpoint, checkpoint)

    def _check_resumes(self, stored: Checkpoint | None) -> None:
        if stored:
            check_same_run(self._outputs.checkpoint, stored.identity, self._identity)

    def _finite(self, weights: Weights) -> Weights:
        for name, weight in weights.items():
            if not np.isfinite(weight).all():
                raise diverged(f"the weight {name}", self._progress.batches)
        return weights


@contextlib.contextmanager
def open_run(options: Options) -> Iterator[Run]:
    """A new or resumed run, compiled and ready to train."""
    corpus = read_corpus(options.train_sets, options.input_encoding)
    held_out = None
    if options.valid_sets:
        held_out = read_corpus(options.valid_sets, options.input_encoding)
    outputs = Outputs(options)
    outputs.prepare()
    with open_report(outputs.metrics, options) as report:
        yield Run(options, corpus, held_out, outputs, report)


def _digest(path: Path) -> str:
    with open_binary(path) as file:
        return hashlib.sha256(file.read()).hexdigest()

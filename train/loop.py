"""A training run, from text files to a model."""

import contextlib
import functools
import logging
import shlex
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxnmt.model.architecture import Weights
from train.batches import Batcher, Plan
from train.checkpoint import Checkpoint, check_same_run, load_checkpoint, save_checkpoint
from train.corpus import Corpus, hold_out, read_corpus
from train.learner import Learner
from train.options import FIXED_DEFAULTS, Options
from train.origin import Origin, from_pretrained, from_scratch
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
        pretrained: Origin | None,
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
            "the content of pretrained-model": None,
        }
        self._identity |= pretrained.identity if pretrained else {}
        self._check_resumes(stored)  # before a vocabulary is learned from the wrong data
        self._origin = origin = pretrained or from_scratch(
            options, outputs.vocabs, corpus, resuming=bool(stored)
        )
        self._identity |= origin.identity
        self._check_resumes(stored)

        pairs = origin.encode(corpus, options.max_length)
        self._learner = Learner(origin.architecture, options, devices)
        self._batcher = Batcher(
            pairs,
            words=options.mini_batch_words,
            shapes=options.batch_shapes,
            devices=len(devices),
            language=origin.names_language,
        )
        self._validator = held_out and Validator(held_out, origin, options, len(devices))

        self._progress = stored.progress if stored else Progress()
        if stored:
            self._state = self._learner.restore(stored.arrays, str(outputs.checkpoint))
            logger.info("Resuming from %s at batch %d", outputs.checkpoint, stored.progress.batches)
        elif pretrained:
            self._state = self._learner.start_from(origin.weights)
        else:
            words = np.concatenate([target for _, target in pairs])
            classes = origin.architecture.target_vocab_size
            self._state = self._learner.start(np.bincount(words, minlength=classes))
        origin.weights.clear()  # the devices have their own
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
        options, progress, outputs = self._options, self._progress, self._outputs
        if progress.reason_to_stop(options) and not outputs.weights(outputs.model).exists():
            self._save(validate=False)
        if options.pretrained_model and not (progress.batches or progress.best):
            self._save(validate=True)  # the scores to beat, by the same means as the later ones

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
        self._report.compare_with_start()
        config = str(decoder_config(outputs.model))
        config = f"./{config}" if config.startswith("-") else config
        logger.info("To translate: jaxnmt decode -c %s", shlex.quote(config))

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
            outputs.save(outputs.model, self._origin, weights)
            if validate and self._validator:
                config = decoder_config(outputs.model)
                scores = self._validator.scores(self._learner, self._state.model, config)
                improved = progress.record(scores)
                self._report.validated(progress, scores, improved)
                for metric in improved if self._options.keep_best else ():
                    outputs.save(outputs.best(metric), self._origin, weights)
            self._save_checkpoint()
            if progress.batches:
                outputs.keep()
            self._report.plot()

    def _save_checkpoint(self) -> None:
        self._progress.log_bytes = self._report.size()
        arrays = jax.device_get(jax.tree.leaves(self._state))
        checkpoint = Checkpoint(self._identity, self._progress, arrays)
        save_checkpoint(self._outputs.checkpoint, checkpoint)

    def _check_resumes(self, stored: Checkpoint | None) -> None:
        if stored:
            identity = FIXED_DEFAULTS | stored.identity
            check_same_run(self._outputs.checkpoint, identity, self._identity)

    def _finite(self, weights: Weights) -> Weights:
        for name, weight in weights.items():
            if not np.isfinite(weight).all():
                raise diverged(f"the weight {name}", self._progress.batches)
        return weights


@contextlib.contextmanager
def open_run(options: Options) -> Iterator[Run]:
    """A new or resumed run, compiled and ready to train."""
    pretrained = from_pretrained(options) if options.pretrained_model else None
    corpus, held_out = _read_corpora(options, pretrained)
    outputs = Outputs(options, pretrained)
    outputs.prepare()
    with open_report(outputs.metrics, options) as report, outputs.undoing_a_failed_start():
        yield Run(options, corpus, held_out, pretrained, outputs, report)


def _read_corpora(options: Options, pretrained: Origin | None) -> tuple[Corpus, Corpus | None]:
    """What to train on, and what to validate on."""
    read = functools.partial(read_corpus, encoding=options.input_encoding, tsv=options.tsv)
    languages = options.tmx_languages or (pretrained.languages if pretrained else ())
    corpus = read(options.train_sets, languages=languages)
    if pretrained:
        for number, line in enumerate(corpus.sources, 1):
            pretrained.check_source(line, number)
    if options.valid_sets:
        return corpus, read(options.valid_sets, languages=languages or corpus.languages)
    return hold_out(corpus, options.held_out) if options.held_out else (corpus, None)

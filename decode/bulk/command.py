"""`jaxnmt bulk`. The driver reads the input and keeps the shards; only workers load the model."""

import dataclasses
import hashlib
import itertools
import json
import logging
import os
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from decode import logs, process, streams
from decode.bulk import cluster, shards
from decode.bulk.job import deciding_options
from decode.invocation import Invocation
from jaxnmt.cli import bulk_worker
from jaxnmt.config.merging import Settings
from jaxnmt.config.paths import absolute
from jaxnmt.errors import JaxnmtError, Notice, Notices
from jaxnmt.files.lines import TruncatedLine
from jaxnmt.pipeline.lines import numbered, running_text
from jaxnmt.pipeline.review import left_empty
from jaxnmt.runtime import machine

logger = logging.getLogger(__name__)


def run(invocation: Invocation) -> int:
    process.collect_garbage()
    own = invocation.own
    output, address = own.get("output", ""), own.get("scheduler")
    if output in streams.STDOUT:
        raise JaxnmtError("bulk needs --output FILE")
    if address and "workers" in own:
        raise JaxnmtError("give either --workers or --scheduler")
    streams.check_distinct("--output", output, invocation.sources)
    workers = invocation.number("workers", 1, 1, 1024)
    cpu_threads = invocation.options.model.cpu_threads
    threads = max(1, (cpu_threads or machine.cores()) // workers)
    if workers > 1:
        cpu_threads = threads
        process.limit_threads(threads)  # for the workers, which inherit our environment
    settings = _for_workers(invocation.settings, cpu_threads)
    order = bulk_worker.Order(uuid.uuid4().hex, settings, invocation.alignments)
    corpus = _Corpus(invocation)

    with shards.locked(output) as store:
        job = deciding_options(invocation.settings, invocation.alignments)
        job |= {"shard_lines": corpus.size, "input": corpus.scan()}
        kept = {header.number: header for header in store.finished()}
        for header in kept.values():
            store.check_same_job(header.job, job)
        with cluster.connect(address, workers, threads) as client:
            model = client.submit(bulk_worker.describe, order, pure=False).result()
            for record in model.log:
                logger.log(record.level, "%s", record.message)
            streams.check_distinct("--output", output, model.files)
            job["model"] = model.digest

            tally, warnings = logs.Tally(), _Warnings()
            for header in kept.values():
                store.check_same_job(header.job, job)
                warnings.add(header.number, [left_empty(*failure) for failure in header.failures])
                tally.failed += len(header.failures)
            if kept:
                logger.info("Resuming: %d of %d shards are finished", len(kept), len(corpus.counts))
            tasks = ((n, (order, shard)) for n, shard in corpus.again() if n not in kept)
            done = sum(corpus.counts[number] for number in kept)
            with logs.progress(total=sum(corpus.counts), done=done) as advance:
                for number, result in cluster.as_finished(client, bulk_worker.translate, tasks):
                    if result.model_digest != model.digest:
                        raise JaxnmtError("the model's files changed, or differ between workers")
                    store.keep(shards.Header(number, job, result.failures), result.output)
                    warnings.add(number, result.notices, result.warnings)
                    tally.failed += len(result.failures)
                    tally.lines += corpus.counts[number]
                    tally.words += result.words
                    advance(corpus.counts[number])
            store.join(len(corpus.counts))
            return tally.close("Translated", warnings.notices)


class _Corpus:
    """The input, read twice: to know it by its text, and then to hand it out."""

    def __init__(self, invocation: Invocation) -> None:
        self.size = invocation.number("shard-lines", 10_000, 1, 1_000_000)
        self.counts: list[int] = []  # lines in each shard
        self._digests: list[bytes] = []
        self._names, self._invocation = invocation.inputs(), invocation
        for name in self._names:
            if name in streams.STDIN or (os.path.exists(name) and not Path(name).is_file()):  # noqa: PTH110
                raise JaxnmtError(f"bulk needs --input FILE, which it can read twice, not {name}")

    def scan(self) -> str:
        for shard in self._shards():
            self.counts.append(len(shard.lines))
            self._digests.append(_digest(shard))
        return hashlib.sha256(b"".join(self._digests)).hexdigest()

    def again(self) -> Iterator[tuple[int, bulk_worker.Shard]]:
        with logs.muted("jaxnmt.files.lines"):  # the first reading gave its warnings
            both = itertools.zip_longest(self._shards(), self._digests)
            for number, (shard, digest) in enumerate(both):
                if shard is None or _digest(shard) != digest:
                    raise JaxnmtError(f"{' or '.join(self._names)} changed during the job")
                yield number, shard

    def _shards(self) -> Iterator[bulk_worker.Shard]:
        options = self._invocation.options
        inputs = streams.read_inputs(self._names, self._invocation.own.get("input-encoding"))
        lines = running_text(options, numbered(options, *inputs))
        while part := list(itertools.islice(lines, self.size)):
            yield bulk_worker.Shard(part)


def _digest(shard: bulk_worker.Shard) -> bytes:
    pairs = [(line.text, line.other) for line in shard.lines]
    cut = [n for n, (text, _) in enumerate(pairs) if isinstance(text, TruncatedLine)]
    return hashlib.sha256(json.dumps([pairs, cut]).encode()).digest()


class _Warnings:
    """The shards' warnings, as `decode` would give them, in whatever order the shards finish."""

    def __init__(self) -> None:
        self.notices = Notices()
        self._early: dict[int, Sequence[Notice]] = {}
        self._due = 0
        self._said: set[bulk_worker.Logged] = set()

    def add(
        self, shard: int, notices: Sequence[Notice], others: Sequence[bulk_worker.Logged] = ()
    ) -> None:
        for other in others:
            if other not in self._said:  # each worker finds the same things amiss
                self._said.add(other)
                logger.log(other.level, "%s", other.message)
        self._early[shard] = notices
        while self._due in self._early:
            for notice in self._early.pop(self._due):
                self.notices.add(notice)
            self._due += 1


def _for_workers(settings: Settings, cpu_threads: int) -> Settings:
    options = settings.options.updated({"cpu_threads": cpu_threads})
    return absolute(dataclasses.replace(settings, options=options))

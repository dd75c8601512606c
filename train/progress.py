"""Where a run stands, and what follows from that: the learning rate, and when to stop."""

import dataclasses
import math

from train.options import Options


@dataclasses.dataclass
class Progress:
    batches: int = 0
    epochs: int = 0  # finished ones
    position: int = 0  # batches into the current epoch
    best: dict[str, float] = dataclasses.field(default_factory=dict)  # by metric
    stalled: int = 0  # validations since the first metric's best
    log_bytes: int = 0  # how much of the metrics file belongs to the run so far

    def advance(self, epoch_length: int) -> None:
        self.batches += 1
        self.position += 1
        if self.position == epoch_length:
            self.epochs, self.position = self.epochs + 1, 0

    def record(self, scores: dict[str, float]) -> list[str]:
        """Takes note of a validation, and returns the metrics with a new best."""

        def is_better(metric: str) -> bool:
            sign = 1 if metric == "bleu" else -1
            return metric not in self.best or sign * scores[metric] > sign * self.best[metric]

        improved = list(filter(is_better, scores))
        self.best |= {metric: scores[metric] for metric in improved}
        self.stalled = 0 if next(iter(scores)) in improved else self.stalled + 1
        return improved

    def reason_to_stop(self, options: Options) -> str | None:
        if 0 < options.after_epochs <= self.epochs:
            return f"reached after-epochs ({options.after_epochs})"
        if 0 < options.after_batches <= self.batches:
            return f"reached after-batches ({options.after_batches})"
        if 0 < options.early_stopping <= self.stalled:
            return f"no better {options.valid_metrics[0]} in {self.stalled} validations"
        return None

    def learning_rate(self, options: Options, epoch_length: int) -> float:
        """The rate for the next batch."""
        number = self.batches + 1
        rate = options.learn_rate * min(1, number / max(1, options.lr_warmup))
        if options.lr_decay_inv_sqrt:
            rate *= min(1, math.sqrt(options.lr_decay_inv_sqrt / number))
        if options.lr_decay_linear:
            done = max(
                (self.epochs + self.position / epoch_length) / (options.after_epochs or math.inf),
                self.batches / (options.after_batches or math.inf),
            )
            rate *= min(1, (1 - done) / options.lr_decay_linear)
        return rate

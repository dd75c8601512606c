"""The C++ kernels alone, on one core, at real models' shapes, against that core's measured peak.

python -m benchmarks.kernels [KERNEL ...]

Each figure is the best of many calls, with the weights in the cache if they fit. The environment's
JAXNMT_CPU_KERNELS chooses the instruction set.
"""

import functools
import itertools
import timeit
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import cpu_kernels
from benchmarks.common import choosing_parser, machine, table, table_row
from benchmarks.multiply_rate import Work, measure_peak
from cpu_kernels import Form, multi_head, pack_matrix

_ROWS, _TOKENS, _TIME = 72, 1024, 32  # in a decoder's step, in an encoder's call, in a sentence
_FORMS: tuple[Form, ...] = ("float32", "int16", "int8")
_LOOP = 10  # calls in one program, so that JAX's dispatch does not count


class Size(NamedTuple):
    name: str
    width: int
    hidden: int
    heads: int
    classes: int


_FIREFOX = Size("Firefox", 256, 1536, 8, 32_000)
_OPUS = Size("OPUS-MT", 512, 2048, 8, 58_000)
_NLLB = Size("NLLB-600M", 1024, 4096, 16, 256_206)


class Case(NamedTuple):
    title: str
    work: Work
    kernel: Callable[..., Any]
    operands: Sequence[Any]  # of which the first is the rows


def feed_forward() -> Iterator[Case]:
    for size, form in itertools.product((_FIREFOX, _OPUS, _NLLB), _FORMS):
        shapes = (size.width, size.hidden), (size.hidden, size.width)
        layers = [(pack_matrix(_random(*shape), form), None) for shape in shapes]
        work = Work(**{form: 2 * _ROWS * size.width * size.hidden})
        operands = _random(_ROWS, size.width), layers, np.ones(_ROWS, bool)
        yield Case(f"Feed-forward, {size.name}, {form}", work, cpu_kernels.feed_forward, operands)


def encoder_attention() -> Iterator[Case]:
    for size in _FIREFOX, _OPUS:
        projection = pack_matrix(_random(size.width, 3 * size.width) / size.width, "int8"), None
        lengths = np.full(_TOKENS // _TIME, _TIME, np.int32)
        work = Work(2 * _TOKENS * _TIME * size.width, int8=3 * _TOKENS * size.width**2)
        kernel = functools.partial(multi_head.attend_within, heads=size.heads, scale=1.0)
        operands = _random(_TOKENS, size.width), lengths, projection, None, None
        yield Case(f"Encoder's attention, {size.name}, int8", work, kernel, operands)


def decoder_attention() -> Iterator[Case]:
    for size, beam in (_FIREFOX, 1), (_OPUS, 4):
        sentences = _ROWS // beam
        slots = _random(sentences * _TIME, 2 * size.width).astype(jnp.bfloat16)
        addresses = np.arange(len(slots), dtype=np.int32).reshape(sentences, _TIME)
        memory = slots, addresses, np.full(sentences, _TIME, np.int32)
        rows = np.arange(_ROWS, dtype=np.int32) // beam, np.ones(_ROWS, bool)
        kernel = functools.partial(
            multi_head.attend, width=size.width, heads=size.heads, scaled=True, pooled=False
        )
        title = f"Decoder's attention, {size.name}, beam {beam}"
        work = Work(2 * _ROWS * _TIME * size.width)
        yield Case(title, work, kernel, (_random(_ROWS, size.width), *memory, *rows))


def output() -> Iterator[Case]:
    def kernel(k: int, x: Any, weights: Any, bias: Any, banned: Any, given: Any) -> Any:
        return cpu_kernels.best_classes(x, weights, bias, banned, k, softmax=k > 1, **given)

    rows = {"sentence": np.arange(_ROWS, dtype=np.int32), "live": np.ones(_ROWS, bool)}
    for size, beam, listed in (_FIREFOX, 1, 864), (_OPUS, 1, 0), (_OPUS, 4, 0), (_NLLB, 4, 0):
        weights = _random(size.classes, size.width) * np.float32(3 / size.width**0.5)
        bias, banned = np.zeros(size.classes, np.float32), np.zeros(size.classes, bool)
        screen = cpu_kernels.pack_screen(weights, bias, listed=bool(listed))
        lists = np.argsort(_random(_ROWS, size.classes))[:, :listed].astype(np.int32)
        given = rows | {"screen": screen, "shortlists": np.sort(lists) if listed else None}
        title = f"Output layer, {size.name}, beam {beam}{', shortlist' * bool(listed)}"
        work = Work(int8=_ROWS * size.width * (listed or size.classes))
        operands = _random(_ROWS, size.width), weights, bias, banned, given
        yield Case(title, work, functools.partial(kernel, beam), operands)


KERNELS = {
    "feed-forward": feed_forward,
    "encoder-attention": encoder_attention,
    "decoder-attention": decoder_attention,
    "output": output,
}


def _random(*shape: int) -> np.ndarray:
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


def _seconds(case: Case, repeats: int) -> float:
    @jax.jit
    def loop(x: jax.Array, *others: Any) -> jax.Array:
        def once(_: int, x: jax.Array) -> jax.Array:  # each waits for the last, or one would do
            return x.at[0, 0].add(1e-30 * jax.tree.leaves(case.kernel(x, *others))[0][0, 0])

        return jax.lax.fori_loop(0, _LOOP, once, x)

    operands = jax.device_put(case.operands)
    with cpu_kernels.share_threads(1):
        timer = timeit.Timer(lambda: loop(*operands).block_until_ready())
        timer.timeit(1)
        trials = min(30, 1 + int(0.2 / timer.timeit(1)))
        return min(timer.repeat(repeats * trials, 1)) / _LOOP


def main() -> None:
    args = choosing_parser(__doc__, "kernel", KERNELS).parse_args()
    peak = measure_peak()
    print(f"{machine()}; {cpu_kernels.instruction_set()}.\n{peak}\n")
    print(table(["Kernel", "Microseconds", "Billion multiply-adds a second", "Share of the peak"]))
    for case in (case for name in args.names for case in KERNELS[name]()):
        seconds = _seconds(case, args.repeats)
        rate, share = sum(case.work) / seconds / 1e9, peak.seconds_for(case.work) / seconds
        cells = [case.title, f"{seconds * 1e6:,.0f}", f"{rate:.0f}", f"{share:.0%}"]
        print(table_row(cells), flush=True)


if __name__ == "__main__":
    main()

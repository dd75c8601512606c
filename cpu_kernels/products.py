"""Products with matrices that were packed at load."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, UInt8

from cpu_kernels.arena import Arena
from cpu_kernels.calls import call, call_on_host, or_empty, packing_space

Form: TypeAlias = Literal["float32", "int16", "int8", "refined int8"]
FORMS = get_args(Form)  # in the order of src/products/forms.h

Activation: TypeAlias = Literal["relu", "swish", "gelu", "gelu-tanh"]
ACTIVATIONS = get_args(Activation)  # in the order of src/products/feed_forward.cc

Norm: TypeAlias = tuple[Float[Array, " _"], Float[Array, " _"] | None, float]
"""A layer normalisation's scale, bias and epsilon. With no bias it is RMS normalisation."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PackedMatrix:
    """An [inputs, outputs] matrix, laid out in the order that the kernels read it."""

    panels: UInt8[Array | np.ndarray, " bytes"]
    outputs: int = dataclasses.field(metadata={"static": True})
    form: Form = dataclasses.field(metadata={"static": True})


def norm_operands(*norms: Norm | None) -> tuple[list[Array | np.ndarray], list[float]]:
    """Each one's scale and bias, and then their epsilons, which are settings."""
    given = [norm or (None, None, 0.0) for norm in norms]
    vectors = [or_empty(vector, jnp.float32, 1) for norm in given for vector in norm[:2]]
    return vectors, [norm[2] for norm in given]


def pack_matrix(
    matrix: Float[np.ndarray, "inputs outputs"], form: Form, arena: Arena | None = None
) -> PackedMatrix:
    """In int8 each column has its own scale, and one that lies on an eight-bit grid stays on it."""
    matrix = np.asarray(matrix, np.float32)
    panels = packing_space("packed_size", *matrix.shape, FORMS.index(form), arena=arena)
    transposed = matrix.flags.f_contiguous
    stored = matrix.T if transposed else matrix
    call_on_host("pack_matrix", [panels], stored, settings=(transposed, FORMS.index(form)))
    return PackedMatrix(panels, matrix.shape[1], form)


def feed_forward(
    x: Float[Array, "rows inputs"],
    layers: Sequence[tuple[PackedMatrix, Float[Array, " _"] | None]],
    live: Bool[Array, " rows"],
    *,
    activation: Activation = "relu",
    gated: bool = False,
    residual: Float[Array, "rows outputs"] | None = None,
    before: Norm | None = None,
    after: Norm | None = None,
    dtype: jax.typing.DTypeLike = jnp.float32,
) -> Float[Array, "rows outputs"]:
    """after(residual + last(activation(... first(before(x))))). Dead rows are zero.

    Each layer is a matrix and its bias. If `gated`, the first half of a hidden layer is activated,
    and multiplies the second. The result may be rounded to bfloat16.
    """
    norms, epsilons = norm_operands(before, after)
    return call(
        "feed_forward",
        jax.ShapeDtypeStruct((len(x), layers[-1][0].outputs), dtype),
        x,
        live,
        or_empty(residual, jnp.float32, 2),
        *norms,
        np.array([(matrix.outputs, FORMS.index(matrix.form)) for matrix, _ in layers], np.int32),
        *(y for matrix, bias in layers for y in (matrix.panels, or_empty(bias, jnp.float32, 1))),
        settings=(ACTIVATIONS.index(activation), gated, *epsilons),
    )


def matmul(
    x: Float[Array, "rows inputs"],
    matrix: PackedMatrix,
    bias: Float[Array, " outputs"] | None,
    live: Bool[Array, " rows"],
) -> Float[Array, "rows outputs"]:
    """x @ matrix + bias. Dead rows are zero."""
    return feed_forward(x, [(matrix, bias)], live)

"""A Transformer's equations in float64 NumPy, for one sentence, with no cache and no padding."""

import math

import numpy as np

from jaxnmt.model.transformer.architecture import RelativePositions

_ERF = np.vectorize(math.erf)
ACTIVATIONS = {
    "relu": lambda x: np.maximum(x, 0),
    "swish": lambda x: x / (1 + np.exp(-x)),
    "gelu": lambda x: x * (1 + _ERF(x / 2**0.5)) / 2,
    "gelu-tanh": lambda x: x * (1 + np.tanh((2 / np.pi) ** 0.5 * (x + 0.044715 * x**3))) / 2,
}


def normalized(x, scale, bias, epsilon):
    """With no bias, by the root of the mean square."""
    if bias is None:
        return x / np.sqrt(np.mean(x**2, 1, keepdims=True) + epsilon) * scale
    return (x - x.mean(1, keepdims=True)) / np.sqrt(
        x.var(1, keepdims=True) + epsilon
    ) * scale + bias


def activated(x, activation, gated):
    function = ACTIVATIONS[activation]
    return function(x[:, : x.shape[1] // 2]) * x[:, x.shape[1] // 2 :] if gated else function(x)


def bucket(distance, relative, causal):
    share = relative.buckets // (1 if causal else 2)
    exact, far = share // 2, max(-distance, 0) if causal else abs(distance)
    if far >= exact:
        far = exact + int((share - exact) * math.log(far / exact, relative.max_distance / exact))
    return min(far, share - 1) + share * (distance > 0 and not causal)


def predict(a, weights, source, target, attention_kind="marian"):
    """The log-probabilities before each word of `target`, and the alignment."""
    w = {name: np.asarray(x, np.float64) for name, x in weights.items()}
    alignments = []

    def affine(path, x):
        return x @ w[f"{path}/kernel"] + w.get(f"{path}/bias", 0) if f"{path}/kernel" in w else x

    def operate(operations, path, y, x):
        for operation in operations:
            if operation == "a":
                y = y + x
            else:
                y = normalized(y, w[f"{path}/scale"], w.get(f"{path}/bias"), a.epsilon)
        return y

    def wrapped(path, x, function, *more, before=a.before, after=a.after):
        y = function(path, operate(before, f"{path}/norm_before", x, x), *more)
        return operate(after, f"{path}/norm_after", y, x)

    def attention(path, q, k, v, heads, causal=False, bias=None):
        parts, weights = [], []
        for qh, kh, vh in zip(*(np.hsplit(x, heads) for x in (q, k, v)), strict=True):
            energies = qh @ kh.T / (math.sqrt(qh.shape[1]) if a.scale_attention else 1)
            odds = np.exp(energies if bias is None else energies + bias[..., len(parts)])
            odds = np.tril(odds) if causal else odds
            weights.append(odds / odds.sum(1, keepdims=True))
            parts.append(weights[-1] @ vh)
        return affine(f"{path}/out", np.hstack(parts)), weights

    def to_self(path, x, heads, causal):
        bias, places = None, range(len(x))
        if isinstance(a.positions, RelativePositions):
            buckets = [[bucket(k - q, a.positions, causal) for k in places] for q in places]
            bias = w[f"{'target' if causal else 'source'}_positions/table"][np.array(buckets)]
        return attention(path, *np.hsplit(affine(f"{path}/qkv", x), 3), heads, causal, bias)[0]

    def to_context(path, x, context):
        pair = np.hsplit(affine(f"{path}/key_value", context), 2)
        y, weights = attention(path, affine(f"{path}/query", x), *pair, a.decoder.heads)
        alignments.append(weights)
        return y

    def ssru(path, x):
        cells = [0]
        for new, gate in zip(*np.hsplit(affine(f"{path}/gates", x), 2), strict=True):
            forget = 1 / (1 + np.exp(-gate - w[f"{path}/forget_bias"]))
            cells.append(forget * cells[-1] + (1 - forget) * new)
        return affine(f"{path}/out", np.maximum(cells[1:], 0))

    def feed_forward(path, x, hidden):
        for index in range(len(hidden)):
            x = activated(affine(f"{path}/maps/{index}", x), a.activation, a.gated)
        return affine(f"{path}/maps/{len(hidden)}", x)

    def encoder(path, x):
        for at in (f"{path}/layers/{index}" for index in a.encoder.layers):
            x = wrapped(f"{at}/attention", x, to_self, a.encoder.heads, False)
            x = wrapped(f"{at}/feed_forward", x, feed_forward, a.encoder.hidden)
        return x

    def decoder(path, x, context):
        history = (ssru,) if a.history == "ssru" else (to_self, a.decoder.heads, True)
        for at in (f"{path}/layers/{index}" for index in a.decoder.layers):
            x = wrapped(f"{at}/history", x, *history)
            x = wrapped(f"{at}/context", x, to_context, context)
            x = wrapped(f"{at}/feed_forward", x, feed_forward, a.decoder.hidden)
        return x

    def placed(rows, side):
        rows = rows * (math.sqrt(a.width) if a.scale_embeddings else 1)
        positions = a.first_position + np.arange(len(rows))
        if isinstance(a.positions, RelativePositions):
            return rows
        if a.positions:
            return rows + w[f"{side}_positions/table"][positions]
        span = a.width / 2 - (a.slowest_position_wave == "reached")
        angles = np.outer(positions, 1e-4 ** (np.arange(a.width // 2) / span))
        return rows + np.hstack([np.sin(angles), np.cos(angles)])

    table, around = w["target_embedding"], {"before": a.before_stack, "after": a.after_stack}
    embedded = placed(w.get("source_embedding", table)[list(source)], "source")
    context = wrapped("encoder", embedded, encoder, **around)
    start = np.zeros(a.width) if a.start_word is None else table[a.start_word]
    embedded = placed(np.vstack([start, table[list(target[:-1])]]), "target")
    features = wrapped("decoder", embedded, decoder, context, **around)
    features /= math.sqrt(a.width) if a.scale_output else 1
    logits = features @ w[a.output_embedding].T + w.get("output_bias", 0)
    log_probs = logits - np.log(np.exp(logits).sum(1, keepdims=True))
    if attention_kind == "marian" or a.guided:
        return log_probs, alignments[a.alignment_layer][0]
    pooled = np.square(alignments[len(alignments) // 2 :]).sum(axis=(0, 1))
    return log_probs, pooled / pooled.sum(1, keepdims=True)

"""The encoder: self-attention and feed-forward layers over the embedded source."""

from flax import nnx

from jaxnmt.model.network import Dropout
from jaxnmt.model.transformer.architecture import TransformerArchitecture
from jaxnmt.model.transformer.attention import Mask, SelfAttention
from jaxnmt.model.transformer.sublayer import FeedForward, Rows, Wrapped
from jaxnmt.ops.multi_head import Bias


class EncoderLayer(nnx.Module):
    def __init__(self, architecture: TransformerArchitecture, *, rngs: nnx.Rngs) -> None:
        stack = architecture.encoder
        self.attention = SelfAttention(architecture, stack, causal=False, rngs=rngs)
        self.feed_forward = FeedForward(architecture, stack.hidden, rngs=rngs)


class Encoder(Wrapped):
    def __init__(self, architecture: TransformerArchitecture, *, rngs: nnx.Rngs) -> None:
        super().__init__(architecture, architecture.before_stack, architecture.after_stack)
        indices = architecture.encoder.distinct_layers
        self.layers = nnx.Dict({str(i): EncoderLayer(architecture, rngs=rngs) for i in indices})

    def __call__(
        self, embedded: Rows, mask: Mask, bias: Bias | None, dropout: Dropout | None = None
    ) -> Rows:
        x, live = self.enter(embedded), mask.ravel()
        for index in self.architecture.encoder.layers:
            layer = self.layers[str(index)]
            x = layer.feed_forward(layer.attention(x, mask, bias, dropout), live, dropout)
        return self.leave(embedded, x, [], live)

"""Nematus' equations in float64, on its own tensor names, one sentence at a time.

It shares nothing with the importer or the model. The zoo ties it to the real Nematus, and it
then stands in for Nematus on combinations of options that the zoo lacks.
"""

import numpy as np


def _sigmoid(x):
    return 1 / (1 + np.exp(-x))


class Reference:
    """Given a random generator, it invents each tensor when it first needs it."""

    def __init__(self, options, tensors, rng=None):
        self.o, self.tensors, self.rng = options, tensors, rng
        old = options["use_dropout"] and options.get("model_version", 0) < 0.1
        kinds = ("source", "target", "embedding", "hidden")
        self.keep = {x: 1 - options[f"dropout_{x}"] if old else 1 for x in kinds}

    def tensor(self, name, *shape):
        if self.rng and name not in self.tensors:
            mean, deviation = (1, 0.2) if name.endswith(("ns", "ln_s")) else (0, 0.6)
            self.tensors[name] = self.rng.normal(mean, deviation, shape).astype(np.float32)
        return self.tensors[name].astype(np.float64)

    def product(self, x, name, width, dropout="hidden"):
        matrix = self.tensor(name, x.shape[-1], width)
        if self.o["weight_normalisation"]:
            matrix /= self.tensor(f"{name}_wns", width) * np.sqrt((matrix**2).sum(0) + 1e-5)
        return (x * self.keep[dropout]) @ matrix

    def linear(self, x, name, width, bias=None, dropout="hidden", norm=None):
        y = self.product(x, name, width, dropout) + (self.tensor(bias, width) if bias else 0)
        if not self.o["layer_normalisation"]:
            return y
        scale, shift = (self.tensor((norm or f"{name}_ln") + end, width) for end in "sb")
        y -= y.mean(-1, keepdims=True)
        return scale * y / np.sqrt(y.var(-1, keepdims=True) + 1e-5) + shift

    def feed_forward(self, x, prefix, width, dropout="hidden"):
        return self.linear(x, f"{prefix}_W", width, f"{prefix}_b", dropout, f"{prefix}_ln_")

    def cell(self, kind, prefix, index, x, state, *, attended=False, dropout="hidden"):
        h, c = state
        suffix = "_nl" * attended + (f"_drt_{index}" if index else "")
        sides = []
        for part, width in (("", (3 if "lstm" in kind else 2) * len(h)), ("x", len(h))):
            bias = f"{prefix}_b{part}{suffix}"
            recurrent = self.linear(h, f"{prefix}_U{part}{suffix}", width, attended and bias)
            if index:
                driven = 0 if attended else self.tensor(bias, width)
            elif attended:
                driven = self.linear(x, f"{prefix}_Wc{part}", width)
            else:
                driven = self.linear(x, f"{prefix}_W{part}", width, bias, dropout)
            sides.append((driven, recurrent))
        gates, (driven, recurrent) = _sigmoid(sum(sides[0])).reshape(-1, len(h)), sides[1]
        if "lstm" in kind:
            c = gates[1] * c + gates[0] * np.tanh(driven + recurrent)
            return gates[2] * np.tanh(c), c
        return gates[1] * h + (1 - gates[1]) * np.tanh(driven + gates[0] * recurrent), c

    def encoder_layer(self, prefix, inputs, width, dropout="hidden"):
        state, outputs = (np.zeros(width), np.zeros(width)), []
        for x in inputs:
            for index in range(self.o["enc_recurrence_transition_depth"]):
                state = self.cell(self.o["encoder"], prefix, index, x, state, dropout=dropout)
            outputs.append(state[0])
        return np.array(outputs)

    def encode(self, source):
        o, width = self.o, self.o["dim"]
        ids = np.vstack([np.reshape(source, (-1, o["factors"])), [0] * o["factors"]])
        x = self.keep["source"] * np.hstack(
            [
                self.tensor(f"Wemb{factor or ''}", o["n_words_src"], size)[ids[:, factor]]
                for factor, size in enumerate(o["dim_per_factor"])
            ]
        )
        forward = self.encoder_layer("encoder", x, width, "embedding")
        backward = self.encoder_layer("encoder_r", x[::-1], width, "embedding")
        for level in range(2, o["enc_depth_bidirectional"] + 1):
            forward, backward = (
                below[::-1] + self.encoder_layer(f"{prefix}_{level}", below[::-1], width)
                for prefix, below in (("encoder", backward), ("encoder_r", forward))
            )
        context = np.hstack([forward, backward[::-1]])
        for level in range(o["enc_depth_bidirectional"] + 1, o["enc_depth"] + 1):
            context = context + self.encoder_layer(f"encoder_{level}", context, 2 * width)
        return context

    def step(self, y, states, context):
        """Advances `states`, and returns the readout."""
        o, width, size = self.o, context.shape[1], self.o["dim_word"]
        states[0] = self.cell(o["decoder"], "decoder", 0, y, states[0], dropout="embedding")
        keys = self.linear(context, "decoder_Wc_att", width, "decoder_b_att")
        query = self.linear(states[0][0], "decoder_W_comb_att", width)
        alpha = np.exp(self.product(np.tanh(keys + query), "decoder_U_att", 1)[:, 0])
        attended = alpha @ context / alpha.sum()
        for index in range(o["dec_base_recurrence_transition_depth"] - 1):
            states[0] = self.cell(
                o["decoder"], "decoder", index, attended, states[0], attended=True
            )
        top = states[0][0]
        for i in range(1, o["dec_depth"]):
            x = np.hstack([top, attended]) if o["dec_deep_context"] else top
            for index in range(o["dec_high_recurrence_transition_depth"]):
                states[i] = self.cell(o["decoder_deep"], f"decoder_{i + 1}", index, x, states[i])
            top = top + states[i][0]
        return np.tanh(
            self.feed_forward(top, "ff_logit_lstm", size)
            + self.feed_forward(y, "ff_logit_prev", size, "embedding")
            + self.feed_forward(attended, "ff_logit_ctx", size)
        )

    def score(self, source, target):
        o, width, words, size = self.o, self.o["dim"], self.o["n_words"], self.o["dim_word"]
        context = self.encode(source)
        starts = 2 if "lstm" in o["decoder"] else 1
        start = np.tanh(self.feed_forward(context.mean(0), "ff_state", starts * width))
        states = [(start[:width], start[width:])] * o["dec_depth"]
        table = self.tensor(
            "Wemb" if o["tie_encoder_decoder_embeddings"] else "Wemb_dec", words, size
        )
        output = table.T if o["tie_decoder_embeddings"] else self.tensor("ff_logit_W", size, words)
        y, total = np.zeros(size), 0
        for word in [*target, 0]:
            features = self.step(y, states, context) * self.keep["hidden"]
            logits = features @ output + self.tensor("ff_logit_b", words)
            total += logits[word] - np.log(np.exp(logits).sum())
            y = table[word] * self.keep["target"]
        return total

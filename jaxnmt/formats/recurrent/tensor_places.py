"""Where each weight of an RNN is stored. The tools share this map, and differ in a `Dialect`."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.weight_map import Part, WeightMap
from jaxnmt.model.recurrent.architecture import Cell, Layer, NormStyle, RecurrentArchitecture

_GATE_BLOCKS = {"gru": 3, "mgru": 3, "lstm": 4, "mlstm": 4, "tanh": 1, "relu": 1}


class Place(NamedTuple):
    """Where a cell is. Layers and cells count from 1, and the top goes on from the stacks."""

    stack: Literal["first", "second", "top", "decoder"]
    layer: int
    cell: int
    reverse: bool


@dataclass(frozen=True)
class Dialect:
    """One tool's way to store a model, as a translation from that of Marian's `s2s`."""

    cell_name: Callable[[Place, str], str]  # takes `W`, `Ux`, `gamma1` and so on
    renamed: Mapping[str, str]  # the tensors outside cells
    lstm_gates: tuple[int, ...]  # the blocks that hold forget, input, output and candidate
    transposed_output: bool  # the usual output matrix is `W`, a column for each word, not `Wt`


def build_weight_map(
    architecture: RecurrentArchitecture,
    dialect: Dialect,
    present: Container[str] = (),
    *,
    output_bias: bool = True,
) -> WeightMap:
    """`present` are the file's tensors, which choose between forms that the tool reads alike."""
    a = architecture
    embedding, context, width = a.target_embedding_width, a.context_width, a.decoder[0].width
    weight_map: WeightMap = {}

    def part(name: str, *shape: int, transposed: bool = False) -> list[Part]:
        return [Part(dialect.renamed.get(name, name), shape, transposed=transposed)]

    def dense(path: str, inputs: int, outputs: int, **names: str) -> None:
        weight_map[f"{path}/kernel"] = part(names["kernel"], inputs, outputs)
        if "bias" in names:
            weight_map[f"{path}/bias"] = part(names["bias"], outputs)
        if a.norm == "nematus":
            weight_map[f"{path}/scale"] = part(names["scale"], outputs)
            weight_map[f"{path}/shift"] = part(names["shift"], outputs)
        elif a.norm:
            weight_map[f"{path}/scale"] = part(names["gamma"], outputs)

    def feed_forward(path: str, inputs: int, outputs: int, pattern: str) -> None:
        names = {"kernel": "W", "bias": "b", "gamma": "gamma", "scale": "ln_s", "shift": "ln_b"}
        dense(path, inputs, outputs, **{key: pattern.format(x) for key, x in names.items()})

    def attention(path: str, inputs: int, kernel: str, **names: str) -> None:
        names |= {"kernel": kernel, "scale": f"{kernel}_lns", "shift": f"{kernel}_lnb"}
        dense(f"decoder/attention/{path}", inputs, context, **names)

    factors = list(zip(a.source_vocab_sizes, a.source_embedding_widths, strict=True))
    words = a.target_vocab_size
    if a.tie_source and factors[0] != (words, embedding):
        raise JaxnmtError(
            f"tied embeddings need one shape, but the source's is {list(factors[0])} and the "
            f"target's {[words, embedding]}"
        )
    for factor, shape in enumerate(factors):
        if factor or not a.tie_source:
            name = f"Wemb{factor}" if factor else "encoder_Wemb"
            weight_map[f"source_embeddings/{factor}"] = part(name, *shape)
    weight_map["target_embedding"] = part(
        "Wemb" if a.tie_source else "decoder_Wemb", words, embedding
    )
    if not a.tie_output:
        forms = part("decoder_ff_logit_l2_W", words, embedding, transposed=True)
        forms += part("decoder_ff_logit_l2_Wt", words, embedding)
        usual = forms[0 if dialect.transposed_output else 1]
        weight_map["output_embedding"] = [next((x for x in forms if x.name in present), usual)]
    stored_bias = part("decoder_ff_logit_l2_b", words)
    weight_map["output_bias"] = stored_bias if output_bias else [Part(None, (words,))]

    for path, place, cell, inputs, state in _cells(a):
        rows = _CellRows(dialect, place, cell, state, present)
        weight_map |= {
            f"{path}/{weight}": parts for weight, parts in rows.weight_map(inputs).items()
        }

    starts = 2 if a.start_memory == "learned" else 1
    feed_forward("decoder/start", context, starts * width, "decoder_ff_state_{}")
    attention("key", context, "decoder_Wc_att", bias="decoder_b_att", gamma="decoder_att_gamma1")
    attention("query", width, "decoder_W_comb_att", gamma="decoder_att_gamma2")
    weight_map["decoder/attention/vector"] = part("decoder_U_att", context, transposed=True)
    feed_forward("decoder/readout/previous", embedding, embedding, "decoder_ff_logit_l1_{}0")
    feed_forward("decoder/readout/state", width, embedding, "decoder_ff_logit_l1_{}1")
    feed_forward("decoder/readout/context", context, embedding, "decoder_ff_logit_l1_{}2")
    return weight_map


class Site(NamedTuple):
    path: str
    place: Place
    cell: Cell
    inputs: int  # 0 in a transition
    width: int


def _cells(a: RecurrentArchitecture) -> Iterator[Site]:
    def layer_cells(path: str, place: Place, layer: Layer, *inputs: int) -> Iterator[Site]:
        for index, cell in enumerate(layer.cells):
            here = place._replace(cell=index + 1, reverse=layer.reverse)
            reads = inputs[index] if index < len(inputs) else 0
            yield Site(f"{path}/cells/{index}", here, cell, reads, layer.width)

    def stack_cells(path: str, first: Place, layers: Sequence[Layer], below: int) -> Iterator[Site]:
        for index, layer in enumerate(layers):
            place = first._replace(layer=first.layer + index)
            yield from layer_cells(f"{path}/{index}", place, layer, below)
            below = layer.width

    first, second = a.encoder_stacks
    embedding, both = sum(a.source_embedding_widths), first[-1].width + second[-1].width
    yield from stack_cells("encoder/stacks/0", Place("first", 1, 1, False), first, embedding)
    yield from stack_cells("encoder/stacks/1", Place("second", 1, 1, False), second, embedding)
    top = Place("top", len(first) + 1, 1, False)
    yield from stack_cells("encoder/top", top, a.encoder_top, both)
    for index, layer in enumerate(a.decoder):
        below = layer.width + (a.context_width if a.deep_context else 0)
        inputs = (below,) if index else (a.target_embedding_width, a.context_width)
        place = Place("decoder", index + 1, 1, False)
        yield from layer_cells(f"decoder/layers/{index}", place, layer, *inputs)


@dataclass(frozen=True)
class _CellRows:
    """One cell's rows of the table."""

    dialect: Dialect
    place: Place
    cell: Cell
    width: int
    present: Container[str]

    def weight_map(self, inputs: int) -> WeightMap:
        if not inputs and self.cell.kind in ("mlstm", "mgru", "sru", "ssru"):
            raise JaxnmtError(f"{self.cell.kind} cells need an input: they make no deep transition")
        if self.cell.kind in ("sru", "ssru"):
            return self._simple(inputs)
        bias = f"{self.cell.bias}/bias" if inputs or self.cell.bias == "recurrent" else "bias"
        weight_map = {bias: self._gates("b")}
        for side, matrix, rows, gain in (
            ("input", "W", inputs, "gamma1"),
            ("recurrent", "U", self.width, "gamma2"),
        ):
            if rows:
                weight_map[f"{side}/kernel"] = self._gates(matrix, rows)
                weight_map |= self._norm(side, matrix, gain, self.cell.norm)
            if self.cell.kind in ("mlstm", "mgru"):
                weight_map[f"{side}_factor/kernel"] = [self._part(f"{matrix}m", rows)]
                weight_map[f"{side}_factor/bias"] = [self._part("bwm" if side == "input" else "bm")]
                if self.cell.norm:
                    weight_map[f"{side}_factor/scale"] = [self._part(f"{gain}m")]
        return weight_map

    def _simple(self, inputs: int) -> WeightMap:
        if inputs != self.width:
            raise JaxnmtError(
                f"{self.cell.kind} cells need an input as wide as their state ({self.width}), "
                f"not {inputs}"
            )
        gates = ("f", "r") if self.cell.kind == "sru" else ("f",)
        weight_map = {
            "input/kernel": [self._part(f"W{gate}", inputs) for gate in ("", *gates)],
            "input/bias": [Part(None, (self.width,)), *(self._part(f"b{x}") for x in gates)],
        }
        if self.cell.norm:
            weight_map["input/scale"] = [self._part(f"gamma{gate}") for gate in ("", *gates)]
        return weight_map

    def _norm(self, side: str, matrix: str, gain: str, style: NormStyle | None) -> WeightMap:
        if style == "nematus":
            return {
                f"{side}/{weight}": [
                    x._replace(name=f"{x.name}_{end}") for x in self._gates(matrix)
                ]
                for weight, end in (("scale", "lns"), ("shift", "lnb"))
            }
        if style is None:
            return {}
        scale = self._part(gain, blocks=_GATE_BLOCKS[self.cell.kind])
        # Marian allocates a GRU's gains for a tanh cell.
        return {f"{side}/scale": [scale._replace(spare_blocks=2 * (self.cell.kind == "tanh"))]}

    def _gates(self, name: str, *rows: int) -> list[Part]:
        """All gates' columns. The candidate's may be a tensor of their own, as a GRU's are."""
        blocks = _GATE_BLOCKS[self.cell.kind]
        candidate = self._part(f"{name}x", *rows)
        only_apart = len(self.dialect.lstm_gates) == 3
        if blocks == 3 or (blocks == 4 and (only_apart or candidate.name in self.present)):
            return [self._part(name, *rows, blocks=blocks - 1), candidate]
        return [self._part(name, *rows, blocks=blocks)]

    def _part(self, name: str, *rows: int, blocks: int = 1) -> Part:
        part = Part(self.dialect.cell_name(self.place, name), (*rows, blocks * self.width))
        if blocks > 1 and self.cell.kind in ("lstm", "mlstm"):
            return part._replace(blocks=self.dialect.lstm_gates[:blocks])
        return part

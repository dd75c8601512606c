"""What each tool calls its tensors, and how it orders an LSTM's gates."""

from jaxnmt.formats.recurrent.tensor_places import Dialect, Place

# Outside cells, all but Marian's `s2s` keep the names of their common ancestor, dl4mt.
_DL4MT_NAMES = {
    "encoder_Wemb": "Wemb",
    "decoder_Wemb": "Wemb_dec",
    "decoder_ff_logit_l2_W": "ff_logit_W",
    "decoder_ff_logit_l2_b": "ff_logit_b",
    **{f"decoder_ff_state_{x}": f"ff_state_{x}" for x in ("W", "b", "gamma", "ln_s", "ln_b")},
    **{f"decoder_ff_logit_l1_gamma{index}": f"ff_logit_l1_gamma{index}" for index in range(3)},
    **{
        f"decoder_ff_logit_l1_{x}{index}": f"ff_logit_{source}_{x}"
        for index, source in enumerate(("prev", "lstm", "ctx"))
        for x in ("W", "b", "ln_s", "ln_b")
    },
}


def _s2s_name(place: Place, tensor: str) -> str:
    stack, layer, cell, _ = place
    prefix = {"first": "encoder_bi", "second": "encoder_bi_r", "top": "encoder"}.get(stack, stack)
    if layer > 1:
        prefix += f"_l{layer}"
    if layer > 1 or cell > 1 or stack == "decoder":
        prefix += f"_cell{cell}"
    return f"{prefix}_{tensor}"


def _nematus_name(place: Place, tensor: str) -> str:
    stack, layer, cell, reverse = place
    prefix = "decoder" if stack == "decoder" else "encoder_r" if reverse else "encoder"
    transition = cell - 1
    if layer > 1:
        prefix += f"_{layer}"
    elif stack == "decoder" and cell > 1:
        tensor = {"W": "Wc", "Wx": "Wcx"}.get(tensor, f"{tensor}_nl")
        transition -= 1
    return f"{prefix}_{tensor}_drt_{transition}" if transition else f"{prefix}_{tensor}"


def _marian_dl4mt_name(place: Place, tensor: str) -> str:
    """Marian's types `amun` and `nematus` rename only the tensors that dl4mt's heirs share."""
    own = place.layer > 1 or (place.stack == "decoder" and tensor.startswith("gamma"))
    return (_s2s_name if own else _nematus_name)(place, tensor)


def _amun_name(place: Place, tensor: str) -> str:
    multiplicative = {"Wm": "Wm", "Um": "Um", "bwm": "bm", "bm": "bmu"}
    if tensor not in multiplicative:
        return _marian_dl4mt_name(place, tensor)
    if place.cell == 2:
        return f"decoder_2_{multiplicative[tensor]}"
    return _nematus_name(place, multiplicative[tensor])


S2S = Dialect(_s2s_name, {}, lstm_gates=(0, 1, 3, 2), transposed_output=False)
MARIAN_DL4MT = Dialect(_marian_dl4mt_name, _DL4MT_NAMES, S2S.lstm_gates, transposed_output=False)
AMUN = Dialect(_amun_name, _DL4MT_NAMES, lstm_gates=(0, 1, 2, 3), transposed_output=True)
# Nematus always keeps the candidate in a tensor of its own.
NEMATUS = Dialect(_nematus_name, _DL4MT_NAMES, lstm_gates=(1, 0, 2), transposed_output=True)

"""The value of `output-sampling`, as Marian spells it: a method, its cut, and a temperature."""

from typing import Any, Literal, NamedTuple, TypeAlias, cast

from jaxnmt import limits
from jaxnmt.config.kinds import Kind, integer, listed, real, unquoted

Method: TypeAlias = Literal["full", "topk", "nucleus"]


class Sampling(NamedTuple):
    method: Method
    k: int = 10  # the words that topk keeps
    mass: float = 0.9  # the probability that nucleus keeps
    temperature: float = 1.0


_CUTS: dict[str, dict[str, Kind]] = {
    "full": {},
    "topk": {"k": integer(1, limits.MAX_TOKEN_ID)},
    "nucleus": {"mass": real(1e-6, 1)},
}
_TEMPERATURE = real(0.001, 1000)
_FORMS = "full [TEMPERATURE], topk [K [TEMPERATURE]] or nucleus [MASS [TEMPERATURE]]"


def _parse(value: Any) -> Sampling | None:
    if isinstance(value, Sampling):
        return value
    items = listed(value)
    if len(items) == 1 and isinstance(items[0], str):  # "topk 10", in one piece
        items = unquoted(items[0].split())
    if items in ([], [False]):
        return None
    method, *arguments = items
    method = "full" if method == 1 else method  # Marian's was once true or false
    if not isinstance(method, str) or method not in _CUTS:
        raise ValueError(_FORMS)
    kinds = {**_CUTS[method], "temperature": _TEMPERATURE}
    if len(arguments) > len(kinds):
        raise ValueError(_FORMS)
    values = {}
    for (name, kind), argument in zip(kinds.items(), arguments, strict=False):
        try:
            values[name] = kind.parse(unquoted(argument))
        except ValueError as expected:
            raise ValueError(f"{method} with {expected} as its {name}") from None
    return Sampling(cast(Method, method), **values)


SAMPLING = Kind(_parse, many=True, read=unquoted)

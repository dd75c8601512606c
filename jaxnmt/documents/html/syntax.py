"""Where each tag and text of a page lies, and which element it is in, by the HTML standard.

No library gives both a browser's reading and offsets. The tokens follow the standard. Of its tree
we need only where elements end, so nothing is moved, and each token takes constant time.
"""

import collections
import dataclasses
import html
import html.entities
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple


def names(text: str) -> frozenset[str]:
    return frozenset(text.split())


VOID = names(
    "area base basefont bgsound br col embed frame hr image img input keygen link meta param "
    "source track wbr"
)
RAW = names("iframe noembed noframes noscript plaintext script style textarea title xmp")
_HEADINGS = names("h1 h2 h3 h4 h5 h6")
_ENDS_PARAGRAPH = _HEADINGS | names(
    "address article aside blockquote center dd details dialog dir div dl dt fieldset figcaption "
    "figure footer form header hgroup hr li listing main menu nav ol p plaintext pre search "
    "section summary table ul xmp"
)
_ROW_GROUPS = names("tbody tfoot thead caption colgroup")
_TABLE_PARTS = _ROW_GROUPS | names("table td th tr")
BLOCKS = _ENDS_PARAGRAPH | _TABLE_PARTS | names("body frameset head html legend")
_HOLDS_HTML = names("foreignobject desc title mi mo mn ms mtext annotation-xml")
_WALLS = names("applet caption marquee object table td template th foreignobject")
_FORMATTING = names("a b big code em font i nobr s small strike strong tt u")
_LEAVES_FOREIGN = _HEADINGS | names(
    "b big blockquote body br center code dd div dl dt em embed head hr i img li listing menu meta "
    "nobr ol p pre ruby s small span strike strong sub sup table tt u ul var"
)
# The open elements that a start tag ends, innermost first.
_ENDS = {
    **dict.fromkeys(["td", "th"], ("td", "th", "caption")),
    **dict.fromkeys(_ROW_GROUPS, ("td", "th", "tr", *sorted(_ROW_GROUPS))),
    **dict.fromkeys(["rt", "rp"], ("rt", "rp")),
    **{name: (name,) for name in ("a", "button", "nobr", "option")},
    "tr": ("td", "th", "tr", "caption"),
    "optgroup": ("option", "optgroup"),
    "body": ("head",),
}
_ITEMS = {"li": ("li",), "dd": ("dd", "dt"), "dt": ("dd", "dt")}
_MOST_REOPENED = 3
_LONGEST_KEYWORDS = 4096

# Once begun, each of these matches, if need be at the end of the page. So none backtracks.
_S = r"\t\n\f\r "
_ATTRIBUTE = re.compile(
    rf"""([^{_S}/>][^{_S}/>=]*)(?:[{_S}]*=[{_S}]*("[^"]*"?|'[^']*'?|[^{_S}>]*))?"""
)
_MARKUP = re.compile(
    rf"<(?P<slash>/?)(?P<name>[a-zA-Z][^{_S}/>]*)"
    rf"(?:(?P<gap>[{_S}/]+)|{_ATTRIBUTE.pattern})*(?P<end>>?)"
    r"|<!--(?:-?>|.*?(?:--!?>|\Z))|<[!?/][^>]*>?",
    re.DOTALL,
)
_CDATA = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)", re.DOTALL)
_RAW_END = {name: re.compile(rf"</{name}[{_S}/>]", re.I | re.A) for name in RAW - {"plaintext"}}
_IN_SCRIPT = re.compile(rf"<!(?=--)|-->|</?script[{_S}/>]", re.I | re.A)
_REFERENCE = re.compile(r"&(?:#([0-9]+);?|#[xX][0-9a-fA-F]+;?|([a-zA-Z0-9]{1,32})([;=]?))")
_UNREADABLE = re.compile("[\0\ud800-\udfff]")
_CHARSET = re.compile(r"""charset\s*=\s*["']?([^\s"';]+)""", re.I)
_XML_ENCODING = re.compile(r"""<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.:-]+)""")


class Attribute(NamedTuple):
    value: str
    """As written, without its quotes."""
    start: int
    quote: str


@dataclasses.dataclass(eq=False, slots=True)
class Element:
    name: str
    attributes: dict[str, Attribute]
    parent: "Element | None" = None
    is_foreign: bool = False
    """Whether it is SVG or MathML."""
    is_closed: bool = False
    """Whether it has an end tag of its own, or needs none."""
    # The depths of the innermost elements, itself included, that end tags do not reach past.
    wall: int = 0
    block: int = 0
    list_wall: int = 0

    def get(self, name: str) -> str | None:
        """An attribute that holds a keyword, in lower case."""
        attribute = self.attributes.get(name)
        return None if attribute is None else attribute.value[:_LONGEST_KEYWORDS].strip().lower()


class Token(NamedTuple):
    kind: Literal["text", "start", "end", "empty", "stray", "comment"]
    start: int
    end: int
    element: Element
    """The tag's own, or the one that holds the text or comment."""


def tokens(page: str) -> Iterator[Token]:
    """Tokens that cover the page. An element's `is_closed` is known once they have all come."""
    tree = _OpenElements()
    done = 0
    while match := _MARKUP.search(page, done):
        start, end = match.span()
        if start > done:
            yield Token("text", done, start, tree.top)
        done = end
        if not match["end"]:
            if tree.top.is_foreign and (section := _CDATA.match(page, start)):
                done = section.end()
            yield Token("comment", start, done, tree.top)
            continue
        name = match["name"].lower()
        if match["slash"]:
            closed = tree.close(name)
            yield Token(
                "end" if closed else "stray", start, end, closed or Element(name, {}, tree.top)
            )
            continue
        element = Element(name, _attributes(page, match.end("name"), end - 1))
        tree.open(element, closes_itself=page[end - 2] == "/" and match.end("gap") == end - 1)
        yield Token("empty" if element.is_closed else "start", start, end, element)
        if name in RAW and not element.is_foreign:
            done = _raw_end(page, end, name)
            yield Token("text", end, done, element)
    if done < len(page):
        yield Token("text", done, len(page), tree.top)


def unescaped(text: str, in_attribute: bool = False) -> str:
    """The text that a browser shows."""

    def character(match: re.Match[str]) -> str:
        digits, name, after = match.groups()
        if digits:  # int() refuses very many
            return html.unescape(f"&#{digits.lstrip('0')[:8] or 0};")
        if name and in_attribute:  # where ?a=1&copy=2 is no reference
            return html.entities.html5.get(name + after, match[0])
        return html.unescape(match[0])

    text = text if text.isprintable() else _UNREADABLE.sub("\ufffd", text)
    return _REFERENCE.sub(character, text) if "&" in text else text


def declared_encoding(page: str) -> str | None:
    """The first that a `meta` names, or else the XML declaration's."""
    last = max((match.start() for match in re.finditer("(?i)charset", page)), default=-1)
    for kind, start, _, element in tokens(page):
        if start > last:
            break
        if kind == "empty" and element.name == "meta":
            if charset := element.get("charset"):
                return charset.rstrip("/")
            content = _CHARSET.search(element.get("content") or "")
            if content and element.get("http-equiv") == "content-type":
                return content[1]
    declaration = _XML_ENCODING.match(page)
    return declaration[1] if declaration else None


def _attributes(page: str, start: int, end: int) -> dict[str, Attribute]:
    attributes: dict[str, Attribute] = {}
    for match in _ATTRIBUTE.finditer(page, start, end) if start < end else ():
        value = match[2] or ""
        quote = value[0] if value.startswith(("'", '"')) else ""
        attribute = Attribute(value[1:-1] if quote else value, match.start(2) + len(quote), quote)
        attributes.setdefault(match[1].lower(), attribute)
    return attributes


def _raw_end(page: str, start: int, name: str) -> int:
    if name != "script":
        end = _RAW_END[name].search(page, start) if name in _RAW_END else None
        return end.start() if end else len(page)
    depth = 0  # 1 within <!--, and 2 within a <script> there, whose end tag is not ours
    for match in _IN_SCRIPT.finditer(page, start):
        if match[0] == "-->":
            depth = 0
        elif match[0] == "<!":
            depth = depth or 1
        elif match[0][1] != "/":
            depth = depth and 2
        elif depth == 2:
            depth = 1
        else:
            return match.start()
    return len(page)


class _OpenElements:
    def __init__(self) -> None:
        self.top = Element("", {})
        self._stack = [self.top]
        self._depths: dict[str, list[int]] = collections.defaultdict(list)

    def open(self, element: Element, closes_itself: bool) -> None:
        name = element.name
        while name in _LEAVES_FOREIGN and self._is_in_foreign():
            self._pop_to(len(self._stack) - 1)
        if not self._is_in_foreign():
            self._end_implied(name)
        element.is_foreign = self._is_in_foreign() or name in ("svg", "math")
        element.parent = self.top
        element.is_closed = closes_itself if element.is_foreign else name in VOID
        if not element.is_closed:
            self._push(element)

    def close(self, name: str) -> Element | None:
        """Ends the element that such an end tag would, with all that is open inside it."""
        depth = max(map(self._depth, _HEADINGS)) if name in _HEADINGS else self._depth(name)
        if name in _TABLE_PARTS:
            limit = max(self._depth("table"), self._depth("template"))
        elif name in BLOCKS or name in _FORMATTING or name in _WALLS or name in ("button", "svg"):
            limit = 0 if name == "template" else self.top.wall
        else:
            limit = self.top.block
        if not depth or depth < limit or name in ("body", "html"):
            return None
        element = self._stack[depth]
        element.is_closed = True
        self._pop_to(depth)
        return element

    def _is_in_foreign(self) -> bool:
        return self.top.is_foreign and self.top.name not in _HOLDS_HTML

    def _depth(self, name: str) -> int:
        depths = self._depths.get(name)
        return depths[-1] if depths else 0

    def _end_implied(self, name: str) -> None:
        if name in _ITEMS and self._stack[self.top.list_wall].name in _ITEMS[name]:
            self._pop_to(self.top.list_wall)
        if name in _ENDS_PARAGRAPH and self._depth("p") > self.top.wall:
            self._pop_to(self._depth("p"))
        if name in _HEADINGS and self.top.name in _HEADINGS:
            self._pop_to(len(self._stack) - 1)
        for ended in _ENDS.get(name, ()):
            limit = self._depth("table") if name in _TABLE_PARTS else self.top.block
            if self._depth(ended) > limit:
                self._pop_to(self._depth(ended))

    def _push(self, element: Element) -> None:
        name, depth, top = element.name, len(self._stack), self.top
        is_block = name in BLOCKS or name in _WALLS
        element.wall = depth if name in _WALLS else top.wall
        element.block = depth if is_block else top.block
        is_list_wall = is_block and name not in ("address", "div", "p")
        element.list_wall = depth if is_list_wall else top.list_wall
        self._depths[name].append(depth)
        self._stack.append(element)
        self.top = element

    def _pop_to(self, depth: int) -> None:
        """Formatting that is cut short goes on, as the bold does in `<p><b>one<p>two`."""
        ended = self._stack[depth:]
        is_walled = self.top.wall >= depth
        del self._stack[depth:]
        self.top = self._stack[-1]
        for element in ended:
            self._depths[element.name].pop()
        cut_short = [x for x in ended[1:] if x.name in _FORMATTING and not is_walled]
        for element in cut_short[:_MOST_REOPENED]:
            self._push(Element(element.name, element.attributes, self.top))

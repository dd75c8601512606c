"""What of a page is translated: Firefox's rules, but as docs/documents.md says."""

import re

from jaxnmt.documents.document import primary_language
from jaxnmt.documents.html.syntax import BLOCKS, Element, names

_SKIPPED = names(
    "acronym applet code dir embed iframe kbd math metadata noembed noframes noscript object "
    "plaintext rp rt samp script style template textarea tt var xmp"
)
_UNSEEN = names("link meta metadata noembed noframes noscript rp rt script style template wbr")
_CUTS = BLOCKS | names("audio br canvas datalist optgroup option select title video")
_WITHIN_SVG_TEXT = names("a textpath tspan")
_PREFORMATTED = names("listing pre")
_LISTING = re.compile(
    "code|highlight|listing|literal|screen|source|example|synopsis|verbatim|lang|brush|prettyprint"
    "|shell|console|terminal"
)

# Each attribute that is translated, with the elements that it must be on, if any.
_ATTRIBUTES = {
    **dict.fromkeys(
        names(
            "title aria-braillelabel aria-brailleroledescription aria-colindextext aria-label "
            "aria-description aria-placeholder aria-roledescription aria-rowindextext "
            "aria-valuetext"
        )
    ),
    "abbr": names("th"),
    "alt": names("area image img input"),
    "content": names("meta"),
    "download": names("a area"),
    "label": names("optgroup option track"),
    "placeholder": names("input textarea"),
    "value": names("input"),
}


def language_of(element: Element) -> str | None:
    code = element.get("lang") or element.get("xml:lang")
    return primary_language(code) if code else None


def is_skipped(element: Element, language: str | None) -> bool:
    """Whether the content stays as it is, on a page in this language."""
    return element.name in _SKIPPED or _opts_out(element, language) or _is_listing(element)


def translated_attributes(element: Element, language: str | None) -> list[str]:
    if element.name != "textarea" and is_skipped(element, language):
        return []
    found = [name for name in element.attributes if _is_translated(element, name)]
    return [] if found and _opts_out(element, language) else found


def is_preformatted(element: Element) -> bool:
    return element.name in _PREFORMATTED


def cuts_sentence(element: Element) -> bool:
    if element.is_foreign and element.name != "math":
        return element.name not in _WITHIN_SVG_TEXT
    return element.name in _CUTS


def is_unseen(element: Element) -> bool:
    """Whether it takes no place in a sentence."""
    return element.name in _UNSEEN or (element.name == "input" and element.get("type") == "hidden")


def _opts_out(element: Element, language: str | None) -> bool:
    if not element.attributes:
        return False
    return (
        element.get("translate") == "no"
        or "notranslate" in (element.get("class") or "").split()
        or element.get("contenteditable") in ("", "true", "plaintext-only")
        or (element.name not in ("html", "body") and language_of(element) not in (None, language))
    )


def _is_listing(element: Element) -> bool:
    """Documentation tools mark their code with a class on the `pre`, or just around it."""
    if element.name != "pre":
        return False
    is_wrapped = element.parent is not None and "highlight" in (element.parent.get("class") or "")
    return is_wrapped or _LISTING.search(element.get("class") or "") is not None


def _is_translated(element: Element, name: str) -> bool:
    if name not in _ATTRIBUTES or element.name not in (_ATTRIBUTES[name] or [element.name]):
        return False
    if name == "content":
        return element.get("name") in ("description", "keywords")
    return name != "value" or element.get("type") in ("button", "reset")  # submit's is sent

"""Each format's structure, as a parser other than ours reads it."""

import collections
import io
import re
import subprocess

import cmarkgfm
import html5lib
import srt
import webvtt
from babel.messages.pofile import read_po
from cmarkgfm.cmark import Options

_TEXTUAL = re.compile("title|alt|aria-.*|abbr|content|download|label|placeholder|value")
_KEPT = {"code", "kbd", "samp", "var", "tt", "script", "style", "textarea", "math"}


def html_structure(page):
    """Each element with its ancestors and fixed attributes, and the text that must be kept."""
    found = collections.Counter()
    root = html5lib.parse(page, namespaceHTMLElements=False, scripting=True)
    pending = [(root, ())]
    while pending:
        element, path = pending.pop()
        if not isinstance(element.tag, str):
            found[path, "comment", " ".join((element.text or "").split())] += 1
            continue
        name = element.tag.rpartition("}")[2]
        attributes = sorted((k, "" if _TEXTUAL.fullmatch(k) else v) for k, v in element.items())
        is_kept = name in _KEPT or element.get("translate") == "no"
        text = " ".join("".join(element.itertext()).split()) if is_kept else None
        found[path, name, tuple(attributes), text] += 1
        pending += [(child, (*path, name)) for child in element]
    return found


def markdown_structure(text):
    """By GitHub's own parser. Whether an image or link has a title is left open."""
    options = Options.CMARK_OPT_UNSAFE | Options.CMARK_OPT_FOOTNOTES
    extensions = ["table", "strikethrough", "tasklist"]
    page = cmarkgfm.markdown_to_html_with_extensions(text, options, extensions)
    page = page.replace(' checked=""', "")  # it looks for "[x]" anywhere in a task's line
    return html_structure(re.sub(r' (?:href="#|id=")fn[^"]*"|(?<=data-footnote-ref>)\d+', "", page))


def srt_structure(text):
    return [
        (cue.index, cue.start, cue.end, *_cue_text(cue.content, r"</?[a-zA-Z][^<>]*>|\{\\.*?\}"))
        for cue in srt.parse(text)
    ]


def vtt_structure(text):
    cues = webvtt.from_string(text)
    return [(x.identifier, x.start, x.end, *_cue_text(x.raw_text, "<[^>]*>")) for x in cues]


def _cue_text(text, tag):
    return sorted(re.findall(tag, text)), bool(re.sub(tag, "", text).strip())


def po_structure(text):
    catalogue = read_po(
        io.StringIO(re.sub(r"nplurals=[^\\]*", "nplurals=9; plural=n;", text)), abort_invalid=True
    )
    return [(x.id, x.context, x.flags - {"fuzzy"}, x.locations) for x in catalogue if x.id]


def msgfmt_errors(data):
    command = ["msgfmt", "--check", "--use-fuzzy", "-o", "-", "-"]
    done = subprocess.run(command, input=data, capture_output=True, check=False)
    return done.stderr.decode(errors="replace") if done.returncode else ""


STRUCTURES = {
    "html": html_structure,
    "markdown": markdown_structure,
    "srt": srt_structure,
    "vtt": vtt_structure,
    "po": po_structure,
}

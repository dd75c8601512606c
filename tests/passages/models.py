"""Made-up models, with the bundled model's vocabulary, and a short way to write passages."""

import functools
import random
import re

import numpy as np

from jaxnmt import Hypothesis, Translation
from jaxnmt.config.merging import DEMO_CONFIG
from jaxnmt.passages.alphabet import Alphabet
from jaxnmt.passages.keeping import Keeper, Wishes
from jaxnmt.passages.passage import Span, plain
from jaxnmt.passages.translation import Step, translate_passages
from jaxnmt.text.paragraphs import Splitter
from jaxnmt.text.vocabulary import load_vocabulary
from tests.documents.translators import HOSTILE

WORD = re.compile(r"[\w.,]*\w|\S")


@functools.cache
def keeper():
    vocabulary = load_vocabulary(DEMO_CONFIG.with_name("vocab.spm"))
    splitter = Splitter("paragraph", lambda text: len(vocabulary.encode(text)), 127)
    return Keeper(Alphabet(vocabulary, vocabulary), splitter)


def word_by_word(rewrite):
    """`rewrite` gives pairs of a word to write and the index of the word that it attends to."""

    def model(text):
        source = WORD.findall(text)
        pairs = rewrite(source)
        weights = np.zeros((len(pairs) + 1, len(source) + 1), np.float32)
        weights[range(len(pairs)), [index for _, index in pairs]] = 1
        words = tuple(word for word, _ in pairs)
        written = re.sub(r" ([.,!?:])", r"\1", " ".join(words))
        return Translation((Hypothesis(written, 0.0, words, alignment=weights),), tuple(source))

    return model


def by_dictionary(**words):
    """Any other word gains an o, unless it has a digit or is no word. An empty one is left out."""

    def rewrite(source):
        usual = {x: x + "o" * x.isalpha() for x in source}
        return [(y, at) for at, x in enumerate(source) for y in (usual | words)[x].split()]

    return word_by_word(rewrite)


def copying(text):
    return Translation((Hypothesis(text, 0.0),))


backwards = word_by_word(lambda words: [(x, at) for at, x in enumerate(words)][::-1])


def anything(seed):
    """Now the source's own words in any order, and now noise, with attention anywhere."""
    rng = random.Random(seed)

    def rewrite(source):
        words = [*source, *rng.choices([*HOSTILE, *source, "X1", "X2"], k=rng.choice([0, 0, 1, 5]))]
        words = rng.sample(words, max(0, len(words) - rng.choice([0, 0, 1, len(words) - 1, 99])))
        return [(word, rng.randrange(len(source))) for word in words]

    return word_by_word(rewrite)


def translating(model, shown=None, *, then=None, glossary=None, keep=()):
    def step(model):
        def ask(questions):
            if shown is not None:
                shown.extend(question.text for question in questions)
            return [model(question.text) for question in questions]

        return Step(keeper(), ask)

    steps = [step(each) for each in (model, then) if each]
    return lambda passages: translate_passages(passages, steps, Wishes.of(glossary, keep))


def translated(model, text, shown=None, **wishes):
    """Of plain text."""
    return plain(translating(model, shown, **wishes)([(text,)])[0])


def parsed(text):
    """Single guillemets are a span, double an ordered one, ⟦this⟧ is kept, and | is a point."""
    stack = [[]]
    for part in filter(None, re.split("([‹›«»⟦⟧|])", text)):
        if part in "‹«⟦":
            stack.append([])
        elif part in "›»⟧":
            content = tuple(stack.pop())
            stack[-1].append(Span(content, kept=part == "⟧", ordered=part == "»"))
        else:
            stack[-1].append(Span() if part == "|" else part)
    return tuple(stack[0])


def drawn(passage):
    def one(span):
        marks = "⟦⟧" if span.kept else "«»" if span.ordered else "‹›"
        return drawn(span.content).join(marks) if span.content else "|"

    return "".join(x if isinstance(x, str) else one(x) for x in passage)

import pytest

from jaxnmt import limits
from jaxnmt.documents import parse, translate_string
from jaxnmt.passages.passage import Span
from tests.documents.translators import saying, sentences, shouted


@pytest.mark.parametrize(
    ("page", "expected"),
    [
        ("<p>Click\n  <a href=x>the <b>red</b> one </a>now", ["Click <the <red> one> now"]),
        ("<li><a href=x><b>Only this</b></a> <img src=x>", ["Only this"]),
        ("<p>One<p>Two<br>Three<div>Four</div>", ["One", "Two", "Three", "Four"]),
        ("<a href=1>Home</a> | <a href=2>About us</a>", ["Home", "About us"]),
        ("<span>Hello </span><span>world</span>", ["<Hello> <world>"]),
        ("Run <code>ls &amp;</code> or <tt>dir</tt>.", ["Run [ls &] or [dir]."]),
        ("See <a href=x><code>f</code></a> and <img src=x> too", ["See [f] and [] too"]),
        (
            "Ask <b translate=NO>Big <i>Co</i></b> or <i class='a notranslate'>Me</i>",
            ["Ask [Big Co] or [Me]"],
        ),
        ("Drink H<sub>2</sub>O on 3 m<sup>2</sup>.", ["Drink [H2O] on 3 [m2]."]),
        ("It is C<sub>6</sub>H<sub>12</sub>O<sub>6</sub>, dear", ["It is [C6H12O6], dear"]),
        ("It rains<sup>1</sup> a lot.<sup><a>[a]</a></sup> Yes", ["It rains| a lot.| Yes"]),
        ("Super<wbr>man <!-- no -->flies", ["Super|man |flies"]),
        ("1 < 2 &hellip; &copy &#x41;&#150; AT&T", ["1 < 2 … © A– AT&T"]),
        ("<title>A <b> &amp; c</title>", ["A <b> & c"]),
        ("<script>a = '<p>x'</script><style>p{}</style><textarea><p>x</textarea>Go", ["Go"]),
        ("<script><!-- <script></script> no --></script>Go", ["Go"]),
        ("<noscript><p>a</noscript><template><p>b</template><p contenteditable>c", []),
        ("Add <math><mi>x</mi></math> to <svg><path/></svg> it", ["Add [x] to [] it"]),
        ("<svg><title>Map</title><text>A <tspan>road</tspan></text></svg>", ["Map", "A <road>"]),
        ("<select><option>One<option>Two</select>", ["One", "Two"]),
        ("<pre>Two  words\nhere</pre><pre><code>no</code></pre>", ["Two", "words", "here"]),
        ("<pre class=screen>no</pre><div class=highlight><pre>no</pre></div>", []),
        ("<p translate=no>no<p>Yes<ul><li translate=no>no<li>Too</ul>", ["Yes", "Too"]),
        ("<table><tr translate=no><td>no<tr><td><code>no<td>Yes</table>", ["Yes"]),
        ("<p>Yes <code>no<p>still no</code> Again", ["Yes", "Again"]),
        ("<div translate=no><div>no</div>no</div>Yes", ["Yes"]),
        ("Hi {{ a > b }} and {% if x %} you", ["Hi [{{ a > b }}] and | you"]),
        ("<html lang=en><p lang=en-GB>Say <i lang=fr>oui</i><p lang=de>Nein", ["Say [oui]"]),
        ("<div lang=en>The most text</div><p lang=de>Nein", ["The most text"]),
        ("Cut off <a href='", ["Cut off"]),
    ],
)
def test_passages(page, expected):
    assert sentences(page, "html") == expected


def test_attributes_follow_firefox():
    page = (
        "<meta name=description content=yes><meta name=robots content=no><p alt=no title='yes'>"
        'go <a href="no" aria-label="yes">on <img alt=yes></a> <input type=submit value=no>'
        "<input type=reset value=yes><textarea placeholder='yes'>no</textarea><code title=no>no"
        "</code><b translate=no title=no><img alt=no></b><svg aria-label='yes'></svg>"
    )
    expected = page.replace("=yes", '="YES"').replace("yes", "YES")
    assert shouted(page, "html") == expected.replace("go <", "GO <").replace(">on ", ">ON ")


def test_an_attribute_changes_alone_in_a_sentence_that_does_not():
    page = "<p>ALL\n   &#x53;AME <img alt='a cat'> HERE"
    assert shouted(page, "html") == page.replace("a cat", "A CAT")


def test_what_the_model_writes_stays_text():
    result = translate_string("<p title='a'>b</p>", "html", saying("<i>'&amp;\0"))
    assert result == "<p title='&lt;i&gt;&#39;&amp;amp;'>&lt;i&gt;'&amp;amp;</p>"


def test_a_space_within_the_last_element_is_not_lost():
    assert shouted("a <b>bold </b><img src=x>", "html") == "A <b>BOLD</b> <img src=x>"


def test_elements_change_places():
    document = parse("a <b>red</b> <i>car</i>", "html")
    _, red, _, car = document.passages[0]
    assert document.rebuilt([("um ", car, " ", red)]) == "um <i>car</i> <b>red</b>"


def test_nothing_changes_places_beside_a_misnested_tag():
    (passage,) = parse("a <b>b <i>c</b> d</i> <u>e</u>", "html").passages
    assert {x.ordered for x in passage if isinstance(x, Span)} == {True}


def test_what_comes_back_empty_keeps_its_text():
    page = "<p>See <a href=x>this</a></p>"
    assert translate_string(page, "html", saying(" ")) == page


def test_deep_elements_become_points():
    depth = 5 * limits.MAX_SPAN_DEPTH
    page = "<b>a " * depth + "a" + "</b>" * depth
    assert sentences(page, "html")[0].count("<") == limits.MAX_SPAN_DEPTH
    assert shouted(page, "html") == page.replace("a", "A")


def test_lang_names_the_translation(caplog):
    page = "<html lang='en' xml:lang=en><p lang=en-US>a <i lang=fr>b</i>"
    expected = "<html lang='pt-BR' xml:lang=pt-BR><p lang=pt-BR>A <i lang=fr>b</i>"
    assert shouted(page, "html", target_language="pt-BR") == expected
    assert not caplog.text
    assert shouted(page, "html") == page.replace(">a ", ">A ")
    assert 'lang="en" stays' in caplog.text


def test_the_source_language_overrides_the_page():
    page = "<html lang=en><p>Eins<p lang=de>Zwei<p lang=en>Three"
    assert sentences(page, "html", source_language="de") == ["Eins", "Zwei"]

import pytest

from jaxnmt import JaxnmtError
from jaxnmt.languages.codes import Pair, is_same, match

OURS = ["de", "hbs", "he", "id", "nb", "pt", "zh", "zh_hant"]


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ("de DE deu de-AT deu_Latn", "de"),
        ("pt-BR pt_br pb", "pt"),
        ("zh zh-Hans zh-CN zh-hans", "zh"),
        ("zh-Hant zh-TW zt zh_hant", "zh_hant"),
        ("hr bs sr sr-Latn hbs", "hbs"),
        ("iw", "he"),
        ("no", "nb"),
        ("ms nn auto German ../de", None),
    ],
)
def test_a_clients_code_finds_ours(codes, expected):
    assert {match(code, OURS) for code in codes.split()} == {expected}


def test_another_script_is_another_language():
    assert not is_same("zh", "zh_hant") and not is_same("zh-TW", "zh")
    assert not is_same("sr-Latn", "sr") and not is_same("hr", "sr")
    assert is_same("pt", "pt-BR")


@pytest.mark.parametrize(
    ("typed", "ours"),
    [
        *(("de-en", "de-en"), ("deu-eng", "de-en"), ("hbs-en", "hbs-en"), ("pt-BR-en", "pt_br-en")),
        *(("en-zh-Hant", "en-zh_hant"), ("en-zh_hant", "en-zh_hant"), ("en-zh-Hans", "en-zh")),
    ],
)
def test_a_typed_pair(typed, ours):
    assert str(Pair.typed(typed)) == ours


@pytest.mark.parametrize("typed", ["de", "de-en-fr", "../de-en", "de-en/..", "de-", "de-en\n"])
def test_what_is_no_pair(typed):
    with pytest.raises(JaxnmtError, match="not a pair"):
        Pair.typed(typed)

import pytest

from jaxnmt.text.language_codes import matching, near, standard

NLLB = "arb_Arab ary_Arab deu_Latn kor_Hang nno_Latn nob_Latn pbt_Arab por_Latn srp_Cyrl"
NLLB += " swh_Latn zho_Hans zho_Hant"
M2M, MBART = "de no ns pt zh", "ar_AR de_DE id_ID pt_XX zh_CN"
OPUS = "cmn cmn_Hant fra fr_CA pob por"


@pytest.mark.parametrize(
    ("own", "asked", "found"),
    [
        (NLLB, "de deu ger DE de-AT deu_Latn deu-latn", "deu_Latn"),
        (NLLB, "ar ar-EG", "arb_Arab"),
        (NLLB, "ko ko-KR", "kor_Hang"),
        (NLLB, "ps", "pbt_Arab"),
        (NLLB, "zh-TW zh_hant zh-HK", "zho_Hant"),
        (NLLB, "zh-CN", "zho_Hans"),
        (NLLB, "zh", "zho_Hans zho_Hant"),
        (NLLB, "no", "nno_Latn nob_Latn"),
        (NLLB, "sr-Latn fr german x --", ""),
        (M2M, "nb no nob_Latn", "no"),
        (M2M, "nso ns", "ns"),
        (M2M, "zh-TW yue nn", ""),
        (MBART, "pt pt-BR por", "pt_XX"),
        (MBART, "zh zh-Hans", "zh_CN"),
        (MBART, "ms", ""),
        (OPUS, "pt-BR pob", "pob"),
        (OPUS, "pt pt-PT", "por"),
        (OPUS, "fr fr-FR", "fra"),
        (OPUS, "zh zh-CN", "cmn"),
    ],
)
def test_an_ordinary_code_finds_the_models_own(own, asked, found):
    for code in asked.split():
        assert matching(code, own.split()) == found.split(), code


def test_as_bcp_47():
    own = ["deu_Latn", "arb_Arab", "zho_Hans", "kas_Deva", "pt_XX", "ar_AR", "pt_br", "german"]
    assert [*map(standard, own)] == ["de", "ar", "zh-Hans", "ks-Deva", "pt", "ar", "pt-BR", None]


@pytest.mark.parametrize(
    ("code", "first"), [("german", "deu_Latn"), ("sr-Latn", "srp_Cyrl"), ("pro_Latn", "por_Latn")]
)
def test_the_nearest_comes_first(code, first):
    assert near(code, NLLB.split())[0] == first

"""The vocabularies of T5, M2M-100, NLLB and mBART-50, numbered as transformers numbers them."""

import re
from pathlib import Path

from jaxnmt import files, limits
from jaxnmt.config.hugging_face import Tokens
from jaxnmt.errors import JaxnmtError
from jaxnmt.text import fast_tokenizer
from jaxnmt.text.pieces import PieceModel
from jaxnmt.text.segmented import HuggingFace, load_segmenter
from jaxnmt.text.vocabulary import Vocabulary, WordList
from jaxnmt.text.word_lists import parse_word_list

# In the order of their ids, which the original uploads do not write down.
_LANGUAGES = {
    "m2m100": """
        af am ar ast az ba be bg bn br bs ca ceb cs cy da de el en es et fa ff fi fr fy ga gd gl gu
        ha he hi hr ht hu hy id ig ilo is it ja jv ka kk km kn ko lb lg ln lo lt lv mg mk ml mn mr
        ms my ne nl no ns oc or pa pl ps pt ro ru sd si sk sl so sq sr ss su sv sw ta th tl tn tr uk
        ur uz vi wo xh yi yo zh zu
    """,
    "nllb": """
        ace_Arab ace_Latn acm_Arab acq_Arab aeb_Arab afr_Latn ajp_Arab aka_Latn amh_Ethi apc_Arab
        arb_Arab ars_Arab ary_Arab arz_Arab asm_Beng ast_Latn awa_Deva ayr_Latn azb_Arab azj_Latn
        bak_Cyrl bam_Latn ban_Latn bel_Cyrl bem_Latn ben_Beng bho_Deva bjn_Arab bjn_Latn bod_Tibt
        bos_Latn bug_Latn bul_Cyrl cat_Latn ceb_Latn ces_Latn cjk_Latn ckb_Arab crh_Latn cym_Latn
        dan_Latn deu_Latn dik_Latn dyu_Latn dzo_Tibt ell_Grek eng_Latn epo_Latn est_Latn eus_Latn
        ewe_Latn fao_Latn pes_Arab fij_Latn fin_Latn fon_Latn fra_Latn fur_Latn fuv_Latn gla_Latn
        gle_Latn glg_Latn grn_Latn guj_Gujr hat_Latn hau_Latn heb_Hebr hin_Deva hne_Deva hrv_Latn
        hun_Latn hye_Armn ibo_Latn ilo_Latn ind_Latn isl_Latn ita_Latn jav_Latn jpn_Jpan kab_Latn
        kac_Latn kam_Latn kan_Knda kas_Arab kas_Deva kat_Geor knc_Arab knc_Latn kaz_Cyrl kbp_Latn
        kea_Latn khm_Khmr kik_Latn kin_Latn kir_Cyrl kmb_Latn kon_Latn kor_Hang kmr_Latn lao_Laoo
        lvs_Latn lij_Latn lim_Latn lin_Latn lit_Latn lmo_Latn ltg_Latn ltz_Latn lua_Latn lug_Latn
        luo_Latn lus_Latn mag_Deva mai_Deva mal_Mlym mar_Deva min_Latn mkd_Cyrl plt_Latn mlt_Latn
        mni_Beng khk_Cyrl mos_Latn mri_Latn zsm_Latn mya_Mymr nld_Latn nno_Latn nob_Latn npi_Deva
        nso_Latn nus_Latn nya_Latn oci_Latn gaz_Latn ory_Orya pag_Latn pan_Guru pap_Latn pol_Latn
        por_Latn prs_Arab pbt_Arab quy_Latn ron_Latn run_Latn rus_Cyrl sag_Latn san_Deva sat_Beng
        scn_Latn shn_Mymr sin_Sinh slk_Latn slv_Latn smo_Latn sna_Latn snd_Arab som_Latn sot_Latn
        spa_Latn als_Latn srd_Latn srp_Cyrl ssw_Latn sun_Latn swe_Latn swh_Latn szl_Latn tam_Taml
        tat_Cyrl tel_Telu tgk_Cyrl tgl_Latn tha_Thai tir_Ethi taq_Latn taq_Tfng tpi_Latn tsn_Latn
        tso_Latn tuk_Latn tum_Latn tur_Latn twi_Latn tzm_Tfng uig_Arab ukr_Cyrl umb_Latn urd_Arab
        uzn_Latn vec_Latn vie_Latn war_Latn wol_Latn xho_Latn ydd_Hebr yor_Latn yue_Hant zho_Hans
        zho_Hant zul_Latn
    """,
    "mbart50": """
        ar_AR cs_CZ de_DE en_XX es_XX et_EE fi_FI fr_XX gu_IN hi_IN it_IT ja_XX kk_KZ ko_KR lt_LT
        lv_LV my_MM ne_NP nl_XX ro_RO ru_RU si_LK tr_TR vi_VN zh_CN af_ZA az_AZ bn_IN fa_IR he_IL
        hr_HR id_ID ka_GE km_KH mk_MK ml_IN mn_MN mr_IN pl_PL ps_AF pt_XX sv_SE sw_KE ta_IN te_IN
        th_TH tl_XX uk_UA ur_PK xh_ZA gl_ES sl_SI
    """,
    "wmt21": "en ha is ja cs ru zh de",  # for models with M2M-100's tokenizer
}
_LANGUAGE_TOKEN = {
    "m2m100": re.compile(r"__([a-z]{2,3}(?:[_-][A-Za-z]+)?)__"),
    "nllb": re.compile(r"([a-z]{2,3}_[A-Z][a-z]{3}\w*)"),
    "mbart50": re.compile(r"([a-z]{2,3}_[A-Z]{2})"),
}
_FAIRSEQ_FIRST = ("<s>", "<pad>", "</s>", "<unk>")  # in place of SentencePiece's first three
_MOST_SPARE_ROWS = 512  # models pad their vocabulary to a round size, or with sentinels


def language_tokens(tokens: Tokens) -> dict[str, str]:
    """Each language's token by its code, in the order of their ids; none for T5 and Marian."""
    if not (pattern := _LANGUAGE_TOKEN.get(tokens.family)):
        return {}
    is_wmt21 = tokens.family == "m2m100" and tokens.language_set == "wmt21"
    usual = _LANGUAGES["wmt21" if is_wmt21 else tokens.family].split()
    if tokens.family == "m2m100":
        usual = [f"__{code}__" for code in usual]
    elif tokens.family == "nllb" and sum(map(bool, map(pattern.fullmatch, tokens.listed))) > 1:
        usual = []  # only its tokenizer lets the folder's list take the place of its own
    names = (*usual, *tokens.listed, *dict(tokens.added))
    return {match[1]: match[0] for match in map(pattern.fullmatch, names) if match}


class Multilingual(HuggingFace):
    """One vocabulary for all languages. No text of a user's stands for a special token."""

    takes_tags = False

    def __init__(self, path: Path, segmenter_path: Path | None, tokens: Tokens) -> None:
        """Only M2M-100 has a list apart from its segmenter."""
        segmenter, ids = _numbered_pieces(path, segmenter_path, tokens)
        self._piece_count = len(ids)
        languages = language_tokens(tokens).values()
        special = frozenset({*tokens.special, *languages, *_FAIRSEQ_FIRST})
        whole = tuple(x for x in tokens.added if x[0] not in ids and x[0] not in special)
        ids |= dict(tokens.added)
        taken = {i for _, i in tokens.added}
        for i, token in enumerate(languages, self._piece_count):
            if token not in ids and i not in taken:
                ids[token] = i
        listed = WordList(path, list(ids.items()), "marian", is_padded=True)
        super().__init__(listed, segmenter, tokens._replace(added=whole, special=special))
        self.banned_ids += tuple(ids[token] for token in languages if token in ids)

    def fitted(self, rows: int, model_name: str, *, is_factor: bool = False) -> Vocabulary:
        if not self._piece_count <= rows <= len(self) + _MOST_SPARE_ROWS:
            raise JaxnmtError(
                f"{self.path} has {len(self):,} tokens and {model_name} has {rows:,} rows: "
                "this is not its vocabulary"
            )
        return super().fitted(rows, model_name)


def _numbered_pieces(
    path: Path, segmenter_path: Path | None, tokens: Tokens
) -> tuple[PieceModel, dict[str, int]]:
    if segmenter_path:
        data = files.read_bytes(path, limits.MAX_VOCABULARY_BYTES)
        return load_segmenter(segmenter_path), dict(parse_word_list(data, str(path)))
    is_fast = path.name.endswith(".json")
    segmenter = fast_tokenizer.load_segmenter(path) if is_fast else load_segmenter(path)
    pieces = segmenter.pieces
    if tokens.family != "t5" and not is_fast:
        pieces = [*_FAIRSEQ_FIRST, *pieces[3:]]
    return segmenter, {piece: i for i, piece in enumerate(pieces)}

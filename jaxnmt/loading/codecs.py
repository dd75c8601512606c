"""How text becomes ids and ids become text, for given models and options."""

from jaxnmt.config.options import Options
from jaxnmt.loading.models import LoadedModels
from jaxnmt.loading.parts import ReadModels
from jaxnmt.text.codec import SourceCodec, TargetCodec
from jaxnmt.text.languages import Direction


def codecs(loaded: LoadedModels | ReadModels, options: Options) -> tuple[SourceCodec, TargetCodec]:
    text = options.text
    source = SourceCodec(
        loaded.source_vocabularies,
        bpe=loaded.bpe,
        spm_encode=not text.no_spm_encode,
        max_words=text.max_length if options.model.dialect == "amun" else None,
    )
    target = TargetCodec(
        loaded.target_vocabulary,
        debpe=loaded.bpe is not None and not text.no_debpe,
        spm_decode=not text.no_spm_decode,
        spm_encode=not text.no_spm_encode,
    )
    return source, target


def direction(loaded: LoadedModels | ReadModels, options: Options) -> Direction:
    """What `--from` and `--to` mean to these models. Raises if they need one that is not given."""
    return loaded.languages.direction(options.text.source_language, options.text.target_language)

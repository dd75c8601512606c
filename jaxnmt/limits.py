"""Every limit. Each is well above real use; docs/files.md, documents.md and pairs.md list them."""

MAX_LINE_CHARS = 100_000

# File sizes count after decompression.
MAX_CONFIG_BYTES = 4 << 20
MAX_VOCABULARY_BYTES = 256 << 20
MAX_BPE_BYTES = 64 << 20
MAX_GLOSSARY_BYTES = 16 << 20
MAX_SHORTLIST_BYTES = 4 << 30

MAX_DOCUMENT_BYTES = 32 << 20
MAX_SPAN_DEPTH = 32  # inline elements within one another
MAX_MARKDOWN_DEPTH = 40  # quotations, lists and their items within one another
MAX_PLURAL_FORMS = 20
MAX_DETECTED_BYTES = 256 << 10  # that are read of plain text to tell its language

MAX_REGISTRY_BYTES = 16 << 20
MAX_DOWNLOAD_BYTES = 2 << 30  # of each file
MAX_DOWNLOAD_WAIT_SECONDS = 30
MIN_DOWNLOAD_BYTES_PER_WAIT = 64 << 10
MAX_STORE_WAIT_SECONDS = 600  # for another process that is installing a model

MAX_TOKEN_ID = 2**31 - 1
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 100_000  # in a config, with aliases expanded

MAX_MODEL_PARAMETERS = 12_000_000_000
MAX_MODEL_DEPTH = 64  # layers in a stack, cells in a layer, and source factors
MAX_MODEL_METADATA_BYTES = 4 << 20  # a model's options, and each table in the header of a .bin

MAX_BEAM_SIZE = 500
MAX_SOURCE_TOKENS = 8192  # the highest that `max-length` can be set
MAX_LENGTH_FACTOR = 100
MAX_BATCH_SENTENCES = 65_536  # for `mini-batch`, and for a window of them
MAX_ALIGNMENT_VALUES = 1 << 29  # attention weights that the search of one sentence may keep

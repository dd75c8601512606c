"""Every size limit. Each is well above real use; docs/files.md lists them."""

MAX_LINE_CHARS = 100_000

# File sizes count after decompression.
MAX_CONFIG_BYTES = 4 << 20
MAX_VOCABULARY_BYTES = 256 << 20
MAX_BPE_BYTES = 64 << 20
MAX_SHORTLIST_BYTES = 4 << 30

MAX_TOKEN_ID = 2**31 - 1
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 100_000  # in a config, with aliases expanded

MAX_MODEL_PARAMETERS = 4_000_000_000
MAX_MODEL_DEPTH = 64  # layers in a stack, cells in a layer, and source factors
MAX_MODEL_METADATA_BYTES = 4 << 20  # a model's options, and each table in the header of a .bin

# A small relative of Firefox's students: a Transformer encoder, and a decoder with SSRUs in place
# of self-attention (Kim et al. 2019). It normalises before each sublayer, which bears a higher
# rate. The vocabulary and the schedule suit a corpus of some 30,000 pairs.
type: transformer
dim-vocabs: 4800
dim-emb: 192
enc-depth: 3
dec-depth: 2
dec-cell: ssru
transformer-decoder-autoreg: rnn
transformer-heads: 4
transformer-dim-ffn: 512
transformer-preprocess: "n"
transformer-postprocess: da
transformer-postprocess-top: "n"
tied-embeddings-all: true

mini-batch-words: 1024
batch-shapes: 4
after-epochs: 5
learn-rate: 0.002
lr-embedding-factor: 3
lr-warmup: 200
lr-decay-linear: 0.6
clip-norm: 1
dropout: 0.1
label-smoothing: 0.1
exponential-smoothing: 0.005

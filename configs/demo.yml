# The bundled model: a GRU system that is small enough to ship inside the package.
dim-vocabs: 4800
dim-emb: 192
dim-rnn: 192
enc-cell: gru
dec-cell: gru
tied-embeddings-all: true

mini-batch-words: 1024
after-epochs: 4
learn-rate: 0.003
lr-embedding-factor: 4
lr-warmup: 100
lr-decay-linear: 0.3
clip-norm: 1
dropout: 0.15
label-smoothing: 0.1
exponential-smoothing: 0.005

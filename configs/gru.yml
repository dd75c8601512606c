# The first system of Hoang et al. (2018): GRUs with a state of 256, and 30,000 output classes.
# The schedule suits a corpus of some 30,000 pairs.
dim-vocabs: 30000
dim-emb: 256
dim-rnn: 256
enc-cell: gru
dec-cell: gru
tied-embeddings-all: true

mini-batch-words: 1024
after-epochs: 8
learn-rate: 0.0025
lr-embedding-factor: 5
lr-warmup: 100
lr-decay-linear: 0.6
clip-norm: 1
dropout: 0.15
label-smoothing: 0.1
exponential-smoothing: 0.005

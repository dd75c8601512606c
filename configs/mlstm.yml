# The second system of Hoang et al. (2018): an mLSTM encoder, and a decoder of an mLSTM and then a
# GRU. The vocabulary and the schedule suit a corpus of some 30,000 pairs.
dim-vocabs: 5000
dim-emb: 256
dim-rnn: 256
enc-cell: mlstm
dec-cell: mlstm
dec-cell-2: gru
tied-embeddings-all: true

mini-batch-words: 1024
after-epochs: 3
learn-rate: 0.0025
lr-embedding-factor: 5
lr-warmup: 100
lr-decay-linear: 0.5
clip-norm: 1
dropout: 0.1
label-smoothing: 0.1
exponential-smoothing: 0.005

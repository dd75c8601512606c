train-sets: [train.en, train.de]
vocabs: [vocab.txt, vocab.txt]
dim-emb: 4
dim-rnn: 4
tied-embeddings-all: true
mini-batch-words: 32
batch-shapes: 1
learn-rate: 0.02
lr-warmup: 2
clip-norm: 0.3
exponential-smoothing: 0.1
disp-freq: 1

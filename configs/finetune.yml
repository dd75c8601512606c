# Adapts the --pretrained-model to a few thousand pairs, without forgetting what it knows.
max-length: 256
held-out: 0.05

mini-batch-words: 1024
batch-shapes: 3
after-epochs: 2
learn-rate: 0.00004
lr-embedding-factor: 1
lr-warmup: 10
lr-decay-linear: 0.7
clip-norm: 1
dropout: 0
label-smoothing: 0
disp-freq: 20

train-sets: [train.tsv]
held-out: 0
batch-shapes: 1
after-epochs: 0
lr-decay-linear: 0
lr-warmup: 2
disp-freq: 1

relative-paths: true
models:
- model.npz
vocabs:
- vocab.txt
- vocab.txt
beam-size: 5
normalize: 1

relative-paths: true
models:
- model.npz.hf/model.safetensors
vocabs:
- model.npz.hf/vocab.json
- model.npz.hf/target_vocab.json
segmenters:
- model.npz.hf/source.spm
- model.npz.hf/target.spm
text-rules: hugging-face
beam-size: 4
normalize: 1.0
max-target-length: 510
allow-unk: true

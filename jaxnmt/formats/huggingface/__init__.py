"""Hugging Face's folders. Each type of model in them is some options of the one Transformer."""

"""Transformers, as Marian, Firefox and Hugging Face store them."""

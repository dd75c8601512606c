"""Transformers, as Marian and Firefox store them."""

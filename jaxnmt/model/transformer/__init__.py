"""Transformers (Vaswani et al. 2017) as Marian builds them, with either kind of decoder."""

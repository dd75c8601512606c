"""Lines, vocabularies, subwords and shortlists. Nothing here imports JAX."""

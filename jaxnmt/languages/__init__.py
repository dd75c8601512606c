"""From two languages to the models that translate between them. Imports no JAX."""

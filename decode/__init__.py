"""The `jaxnmt` command."""

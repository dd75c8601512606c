"""The networks. Each family has an `architecture`, which imports no Flax, and a `network`."""

"""The network. `architecture` describes it without importing Flax; the other modules build it."""

"""Each engine's Python API as a command. The peers' run in interpreters of their own."""

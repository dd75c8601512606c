"""Everything that can be learnt about the GPU kernel without a GPU. Run by `make gpu-check`."""

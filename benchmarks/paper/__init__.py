"""The experiments of Hoang et al. (2018), on this machine's CPU."""

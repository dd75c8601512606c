"""Running programs: on which hardware, on which threads, and from which cache."""

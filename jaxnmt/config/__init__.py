"""Every option, and how flags, keywords and config files settle into them."""

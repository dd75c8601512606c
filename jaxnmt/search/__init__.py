"""From batches of ids to the best translations' ids."""

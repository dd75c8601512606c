"""What both commands and their workers share: parsing flags, and printing results."""

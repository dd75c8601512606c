"""A file for each format: from its text to passages, and back. Knows no model."""

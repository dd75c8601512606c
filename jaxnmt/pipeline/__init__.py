"""From lines to results. `pipeline.py` shows the path, and the other files are its steps."""

"""From lines to results: loading, encoding, batching and streaming."""

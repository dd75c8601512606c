"""From text with spans to its translation with the same spans, so that nothing is lost."""

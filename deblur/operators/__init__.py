"""Linear operators: the blur, its boundary rules, circulants, and adapters for matrices."""

"""`restore`: from a caller's picture to a checked problem, through a method, and back."""

"""A PSF from the picture alone. Each function takes one grey picture of contrast 1."""

"""Methods that fit a scene to the data, on a periodic grid that is larger than the picture."""

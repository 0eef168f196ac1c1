"""From stored values to data that a method can fit: levels, defects and noise."""

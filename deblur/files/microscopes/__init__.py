"""What microscopes write. These can only be read, and need the extra `microscopy`."""

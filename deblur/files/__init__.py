"""Pictures and their metadata, to and from disk."""

"""From a result to its file and its summary, alike for the command line and the viewer."""

"""The commands: parse, call, print. Nothing heavy is imported until a command runs."""

"""The `adaptis` command."""

"""The calls that users make, one to a file."""

"""A copy of the user's function that notes how near each of its comparisons came to the other outcome."""

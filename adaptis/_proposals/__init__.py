"""Families bound to a model's inputs: the one thing that sampling runs and optimizers move."""

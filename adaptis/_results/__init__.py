"""What the verbs return. A result holds no model, so it can be pickled and kept."""

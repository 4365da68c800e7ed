"""Seeded chunks of work, the batches that they give back, and what is read from those."""

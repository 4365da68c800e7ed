"""Models, the questions that they can be asked, and running them in seeded chunks that come back as batches."""

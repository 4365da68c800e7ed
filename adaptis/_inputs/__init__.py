"""A model's inputs: any scipy distribution, constant or data set behind one interface."""

"""The kinds of model, each of which runs itself; the questions that they can be asked; and one call's session."""

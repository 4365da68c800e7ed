"""Tables, figures, files and progress bars, made from plain data."""

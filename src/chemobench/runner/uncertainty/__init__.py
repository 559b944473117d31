"""Find what an error in the model costs."""

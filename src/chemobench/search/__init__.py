"""Find places for a local solver to start from, and solve from many of them."""

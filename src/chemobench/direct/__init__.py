"""Direct collocation: what the two collocation methods share."""

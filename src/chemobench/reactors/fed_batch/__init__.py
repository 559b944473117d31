"""The fed-batch reactor."""

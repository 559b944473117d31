"""The methods that ship with chemobench."""

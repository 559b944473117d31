"""The problems that ship with chemobench."""

"""Growth laws fitted to measurements."""

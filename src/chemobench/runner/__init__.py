"""From cases and methods to stored rows."""

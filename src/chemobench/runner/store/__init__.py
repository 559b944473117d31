"""Keep results on disk, and tell which of them still hold."""

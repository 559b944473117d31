"""One script for each peer. They run in the peers' own environments, so none imports chemobench."""

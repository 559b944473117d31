"""One study for each paper, and the speed comparison."""

"""Read a suite file into checked cases."""

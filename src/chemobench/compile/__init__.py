"""Turn equations into code that runs fast: tapes, machine code, and compiled kernels with their cache."""

"""`python -m chemobench` is the `chemobench` command."""

from .cli import main

main()

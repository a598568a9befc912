"""One module for each command, with `add_arguments(parser)` and `main(arguments) -> int`.

Heavy libraries are imported inside `main`, so that `--help` answers at once.
"""

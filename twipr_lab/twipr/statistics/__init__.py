"""The figures of a run, of a cell of trials, and of two cells against each other."""

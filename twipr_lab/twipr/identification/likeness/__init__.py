"""How like a recorded robot a simulated one is, and the search for robots that are like it."""

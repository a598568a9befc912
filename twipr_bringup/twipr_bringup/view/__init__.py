"""The live page: a node of its own, which shows the robots in a browser and commands them."""

"""Controllers: gains, predictors, observers, references, and the node that runs them."""

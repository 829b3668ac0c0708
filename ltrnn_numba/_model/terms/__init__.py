"""The terms that a model adds to the ring term. Each evaluates and stores itself."""

"""The terms that a model sums. Each fits, predicts and stores itself."""

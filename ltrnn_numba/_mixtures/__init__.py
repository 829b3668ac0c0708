"""The model of `Imputer`: mixtures of Gaussians over a table's rows."""

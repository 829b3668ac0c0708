"""Values that are not equally reliable: the search for outliers, and weights on a grid."""

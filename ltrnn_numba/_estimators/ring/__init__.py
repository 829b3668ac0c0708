"""The ring term as a member, and the search for its smoothing and its reshape."""

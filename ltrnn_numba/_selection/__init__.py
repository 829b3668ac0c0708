"""Choose among the estimators: hold cells out, race them, weigh them, and say what to expect."""

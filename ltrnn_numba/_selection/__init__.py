"""Choose among the members: hold cells out, race them, weigh them, and say what to expect."""

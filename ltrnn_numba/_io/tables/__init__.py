"""Tables, wide or long: find their layout, and write them back with their gaps filled."""

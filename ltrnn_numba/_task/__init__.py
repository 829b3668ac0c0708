"""What is asked, and the facts of the entries. Nothing here chooses a method."""

"""What values mean. A kind takes them to where the members work, and back again."""

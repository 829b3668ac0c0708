"""What values mean. A kind takes them to where the estimators work, and back again."""

"""The completion problem: what is asked, and what is known of the entries and their gaps."""

"""The methods that compete to fill the gaps, each behind `member.py` and listed in `library.py`."""

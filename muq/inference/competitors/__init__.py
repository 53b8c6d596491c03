"""Other people's methods, for studies to compare with."""

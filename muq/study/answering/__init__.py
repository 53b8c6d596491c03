"""What a scenario asks of a dataset, what is true of it, and how a method answers."""

"""What the methods return: draws, summaries and predictions."""

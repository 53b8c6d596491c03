"""From files to typed columns, and back."""

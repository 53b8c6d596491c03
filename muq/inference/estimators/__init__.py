"""The methods of selection that the table in `methods.py` names."""

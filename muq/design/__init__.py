"""Roles and formulas: which source columns enter, and the terms computed from them."""

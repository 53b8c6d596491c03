"""Reading files, terms to matrices, amputation and the shipped datasets."""

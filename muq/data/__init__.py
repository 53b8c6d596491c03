"""Reading and writing files, terms to matrices, and amputation."""

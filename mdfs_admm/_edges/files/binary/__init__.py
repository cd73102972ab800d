"""One reader per binary format. `formats.py` lists them."""

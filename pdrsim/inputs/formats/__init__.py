"""One reader for each file format, over shared decoding, numbers and tables."""

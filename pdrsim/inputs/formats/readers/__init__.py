"""A module for each format. The catalogue lists them."""

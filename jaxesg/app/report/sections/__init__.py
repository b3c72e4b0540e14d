"""A section is a generator of blocks. One that yields nothing is left out of the page."""

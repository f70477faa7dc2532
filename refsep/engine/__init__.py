"""What every method stands on: an image seen as planes and tiles, the contract of a method, and what it learns."""

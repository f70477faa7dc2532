"""Arithmetic on plain arrays that several families of methods need. It knows no image, mark or option."""

"""One module for each image format. Each imports its library only when a file needs it.

A module has `read(path, axes) -> Picture`, and at least one of:

- `write(path, array, target)`, which encodes a finished array;
- `create(path, target)`, which gives an array on disk to be filled in, or None if `write` should be used.
"""

"""One module for each image format. Each imports its library only when a file needs it.

A module has `read(path, axes, dataset) -> Picture`. One whose format is written has at least one of:

- `write(path, array, target)`, which encodes a finished array. Unless the format is flat, a large one is on disk;
- `create(path, target)`, which gives an array on disk to be filled in, or None if `write` should be used.
  One that is a stream has `complete()`, which gives any warnings, and `abandon()`.

It may have `finish(path, target)`, which follows either; `ORDER`, if `write` wants its array in Fortran's; and
`data_path(target)` with `header(target)`, if the pixels and the header are two files.
"""

"""One module for each command, on arrays. `pipeline` runs any of them on an image of any size.

A method's module has:

- `learn(canvas, mark, settings) -> Learnt`, for one label. A denoiser's mark may be empty.
- `margin(learnt) -> (rows, cols)`: how far around its box `apply` looks. A tile may bring more.
- `apply(learnt, tile, maps) -> Estimate`, with those of the named maps that the method has.

and, where it needs them:

- `adapt(learnt, canvas) -> Learnt`, for what belongs to each plane, such as sums over all its pixels.
- `apply_jointly(patterns, tile, maps) -> list[Estimate]` in place of `apply`, so that several patterns
  do not take from each other.
- `textons(learnt) -> (count, channels, rows, cols)`, pictures of what was learnt.
- `ADJUSTABLE`: the names of the settings that only `apply` reads, and that may change under a saved model.
"""

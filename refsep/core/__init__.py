"""What the methods share: kernels, patches, tiles, threads and the reference graph."""

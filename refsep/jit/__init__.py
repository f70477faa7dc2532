"""numba kernels on raw float32 pointers. `refsep.core.native` compiles, caches and calls them.

Only a first run imports this package, because importing numba costs more than most jobs do.
A kernel allocates nothing, raises nothing and checks no bounds: its caller sizes every array.
"""

"""A float32 vector type for numba kernels, held in registers.

LLVM's loop vectoriser neither keeps a tile of accumulators in registers nor vectorises ``exp``,
so the kernels spell out their vectors. LLVM splits one into as many registers as the CPU needs.

Nothing here checks bounds: callers pad the last axis with :func:`padded`. numba's cache does not
notice an edit to this package; delete every ``__pycache__`` after one.
"""

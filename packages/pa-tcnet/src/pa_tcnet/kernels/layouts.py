"""Sizes that the kernels share with their callers. Importing them does not need Triton."""

POOL = 8  # width of the stem's max-pooling, in samples

GPU_SPAN = 16  # steps of the scan between two checkpoints
GPU_MAX_STATES = 256  # of the scan; mamba-ssm has the same limit
GPU_MAX_TAPS = 64  # of the stem's temporal filters

"""What the kernels' callers must know of them, on machines without Triton too."""

POOL = 8  # samples of the stem that make one

GPU_SPAN = 16  # steps of the scan between two checkpoints
GPU_MOST_STATES = 256  # which is mamba-ssm's limit too
GPU_MOST_TAPS = 64

"""What the papers' fused kernels are made with. Its modules need the extra ``kernels``."""

KERNELS = ("auto", "reference")  # the choices of every network's and estimator's ``kernels``

"""Tools for the papers' fused kernels. Its modules need the extra ``kernels``."""

KERNELS = ("auto", "reference")  # the choices of every network's and estimator's ``kernels``

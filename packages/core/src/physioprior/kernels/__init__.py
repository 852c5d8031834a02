"""What the papers' fused CPU kernels are made with. It needs the extra ``kernels``."""

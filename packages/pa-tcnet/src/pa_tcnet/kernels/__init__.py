"""Fused kernels, each beside a plain PyTorch reference with the same signature."""

from pa_tcnet.kernels.scan import selective_scan, selective_scan_reference

__all__ = ["selective_scan", "selective_scan_reference"]

"""SIMD operations that only the scan and the stem need. The core has the vector type."""

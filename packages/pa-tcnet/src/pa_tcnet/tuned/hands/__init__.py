"""The shipped model of the left and the right hand, which takes any montage."""

from pathlib import Path

SHIPPED = Path(__file__).parents[2] / "weights" / "hands.safetensors"

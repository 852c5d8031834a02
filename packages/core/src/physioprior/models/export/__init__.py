"""The steps of prediction as torch modules, using only operators that ONNX supports."""

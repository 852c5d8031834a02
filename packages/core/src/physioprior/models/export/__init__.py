"""Prediction's steps as plain torch modules, made only of what ONNX has too."""

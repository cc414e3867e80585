"""ONNX and spreadsheet export, and MATLAB import."""

"""Writes a Surrogate as ONNX, a spreadsheet or an equation."""

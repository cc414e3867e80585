import onnxruntime

session = onnxruntime.InferenceSession("model.onnx")
soil = {"w0": [18.0], "Ip": [36.0], "gamma_d": [17.0], "FSI": [100.0], "suction": [4200.0], "Sr": [88.0]}
results = session.run(None, {column.name: soil[column.name] for column in session.get_inputs()})
print({column.name: values.item() for column, values in zip(session.get_outputs(), results, strict=True)})

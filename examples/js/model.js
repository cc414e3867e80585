// Runs an nnclay model with onnxruntime, in Node or in a browser.

// onnxruntime for JavaScript does not expose a model's metadata, so it is read from the protobuf.
function* fields(bytes) {
  let at = 0;
  const varint = () => {
    for (let value = 0, scale = 1; ; scale *= 128) {
      if (at >= bytes.length) throw new Error("The model file is cut short.");
      const byte = bytes[at++];
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  };
  while (at < bytes.length) {
    const [key, size] = [varint(), varint()];
    if (key % 8 === 2) yield [key >> 3, bytes.subarray(at, (at += size))];
  }
}

function description(bytes) {
  const METADATA_FIELD = 14;
  for (const [field, entry] of fields(bytes)) {
    if (field !== METADATA_FIELD) continue;
    const [key, value] = [...fields(entry)].map(([, text]) => new TextDecoder().decode(text));
    if (key === "nnclay") return JSON.parse(value);
  }
  throw new Error("This file was not exported by nnclay.");
}

function tensor(ort, input, value, precision) {
  // Number("") is 0, which must not pass for a measurement; nor may a slip pass for a gap.
  const isGap = Number.isNaN(value) || String(value ?? "").trim() === "";
  if (input.categories.length) {
    const code = input.categories.indexOf(value);
    return new ort.Tensor("int64", [BigInt(isGap ? -1 : code < 0 ? -2 : code)], [1]);
  }
  return new ort.Tensor(precision, [isGap ? NaN : Number.isNaN(Number(value)) ? Infinity : Number(value)], [1]);
}

// Returns the model's card, and predict(soil), which gives NaN if an input is impossible, or needed and missing.
export async function loadModel(ort, bytes) {
  const { format_version: version, card, precision } = description(bytes);
  if (version > 6) throw new Error(`This code reads format versions 1 to 6, and the model has ${version}.`);
  const session = await ort.InferenceSession.create(bytes);
  async function predict(soil) {
    // A misspelt optional input would otherwise pass for one that was not measured.
    const names = card.inputs.map((input) => input.name);
    const unknown = Object.keys(soil).filter((key) => !names.includes(key));
    if (unknown.length) throw new Error(`Unknown input: ${unknown.join(", ")}. The model takes ${names.join(", ")}.`);
    const feed = card.inputs.map((input) => [input.name, tensor(ort, input, soil[input.name], precision)]);
    const outputs = await session.run(Object.fromEntries(feed));
    const results = Object.fromEntries(session.outputNames.map((name) => [name, outputs[name].data[0]]));
    return { ...results, in_domain: Boolean(results.in_domain) };
  }
  return { card, predict };
}

// node predict.js model.onnx w0=18 Ip=36 ...
import { readFile } from "node:fs/promises";
import * as ort from "onnxruntime-web";
import { loadModel } from "./model.js";

const [file, ...pairs] = process.argv.slice(2);
const model = await loadModel(ort, new Uint8Array(await readFile(file)));
const soil = Object.fromEntries(pairs.map((pair) => pair.split("=")));
const missing = model.card.inputs.filter((input) => !input.optional && !(input.name in soil));
if (missing.length) {
  console.error(`Give ${missing.map((input) => `${input.name}=…`).join(" ")}`);
  process.exit(2);
}
try {
  console.log(JSON.stringify(await model.predict(soil)));
} catch (error) {
  console.error(error.message);
  process.exit(2);
}

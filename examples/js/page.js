// Builds a form from the description inside model.onnx. All text goes in as text, never as HTML.
import * as ort from "./node_modules/onnxruntime-web/dist/ort.wasm.min.mjs";
import { loadModel } from "./model.js";

const find = (selector) => document.querySelector(selector);
const make = (tag, textContent = "", more = {}) => Object.assign(document.createElement(tag), { textContent }, more);
const short = (number) => Number(number.toPrecision(3));
const isOutside = (input, value) => (input.low !== null && value < input.low) || (input.high !== null && value > input.high);

function addControl(input) {
  const control = input.categories.length ? make("select") : make("input", "", { type: "number", step: "any" });
  control.name = input.name;
  const choices = input.optional && input.categories.length ? ["", ...input.categories] : input.categories;
  control.append(...choices.map((category) => make("option", category, { value: category })));
  const range = input.low === null || input.high === null ? "" : `known from ${input.low} to ${input.high}`;
  const label = make("label");
  label.append(make("span", input.unit ? `${input.name} [${input.unit}]` : input.name), control, make("small", input.optional ? `optional; ${range}` : range));
  find("form").append(label);
  return control;
}

function resultLine(card, { name, unit }, results) {
  const [value, low, high] = ["pred", "lo", "hi"].map((kind) => results[`${name}_${kind}`]);
  const interval = card.level ? ` (${short(100 * card.level)} % interval: ${short(low)} to ${short(high)})` : "";
  return make("p", `${name}: ${short(value)} ${unit}${interval}`);
}

async function update({ card, predict }, controls) {
  const soil = Object.fromEntries(controls.map((control) => [control.name, control.validity.badInput ? "?" : control.value]));
  const results = await predict(soil);
  const refused = Number.isNaN(results[`${card.targets[0].name}_pred`]);
  find("#results").replaceChildren(...(refused ? [] : card.targets.map((target) => resultLine(card, target, results))));
  const outside = card.inputs.filter((input) => soil[input.name] !== "" && isOutside(input, Number(soil[input.name]))).map((input) => input.name);
  const empty = card.inputs.filter((input) => soil[input.name] === "");
  if (empty.length && !refused) find("#results").append(make("p", `Predicted without ${empty.map((input) => input.name).join(", ")}.`));
  const unusual = empty.length ? `${card.unusual_note}, or one that was never validated` : card.unusual_note;
  let warning = `Out of domain: ${outside.length ? `${outside.join(", ")} outside the known range` : unusual}.`;
  if (refused) warning = "No soil can have these values.";
  if (empty.length === card.inputs.length) warning = "Fill in what was measured.";
  if (empty.some((input) => !input.optional)) warning = `Fill in every value${card.inputs.some((input) => input.optional) ? " that is not optional" : ""}.`;
  find("#warning").textContent = results.in_domain ? "" : warning;
}

try {
  const response = await fetch("model.onnx");
  if (!response.ok) throw new Error("Put a model.onnx beside this page.");
  const model = await loadModel(ort, new Uint8Array(await response.arrayBuffer()));
  const { card } = model;
  find("h1").textContent = `Predict ${card.targets.map((target) => target.name).join(" and ")}`;
  const errors = Object.entries(card.error.targets ?? {}).map(([name, { rmse }]) => `RMSE of ${name}: ${short(rmse)} (${card.error.method}).`);
  find("#about").append(...[card.summary, ...errors, card.credit, ...card.caveats].map((text) => make("p", text)));
  const controls = card.inputs.map(addControl);
  // One run at a time, so that a slow answer cannot replace a later one.
  let queue = update(model, controls);
  find("form").addEventListener("input", () => (queue = queue.then(() => update(model, controls))));
  find("form").addEventListener("submit", (event) => event.preventDefault());
} catch (error) {
  find("#warning").textContent = error.message;
}

// node browser.mjs CHROMIUM URL STEPS: opens a page, fills its form for each step, and prints what it shows.
import { createRequire } from "node:module";

const { chromium } = createRequire(new URL("../examples/js/", import.meta.url))("playwright-core");
const [executablePath, url, steps, screenshot] = process.argv.slice(2);
const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
const page = await browser.newPage();
const seen = { requests: [], problems: [], texts: [] };
page.on("request", (request) => request.url().startsWith("data:") || seen.requests.push(request.url()));
page.on("pageerror", (error) => seen.problems.push(error.message));
page.on("dialog", (dialog) => seen.problems.push(dialog.message()) && dialog.dismiss());
await page.goto(url);
for (const step of JSON.parse(steps)) {
  for (const [name, value] of Object.entries(step.fill ?? {})) {
    const control = page.locator(`[name="${name}"]`);
    await (typeof value === "string" ? control.selectOption(value) : control.fill(String(value)));
  }
  await page.getByText(step.until).first().waitFor({ timeout: 20000 });
  seen.texts.push(await page.innerText("body"));
}
seen.images = await page.$$eval("img", (images) => images.map((image) => image.naturalWidth));
if (screenshot) await page.screenshot({ path: screenshot, fullPage: true });
console.log(JSON.stringify(seen));
await browser.close();

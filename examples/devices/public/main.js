import { connect } from "/v1/client.js";
import { drawChart, WINDOW_MS } from "./chart.js";

const SILENT_AFTER_MS = 10_000;

const threshold = document.querySelector("#threshold");
const devices = new Map();

const client = connect(location.origin);
client.on("state", (state) => {
  const badge = document.querySelector("#state");
  badge.textContent = badge.className = state === "connected" ? "live" : state;
});

// One subscription covers every device, present or future. It starts in history, and goes on live without a seam.
const readings = client.subscribe("air.*", record, { last: 1000 });
// After a long sleep some readings have expired. They would be off the chart anyway.
readings.on("gap", () => {});

function record({ channel, data, time }) {
  if (!Number.isFinite(data?.pm25)) return;
  const name = channel.slice("air.".length);
  if (!devices.has(name)) devices.set(name, { card: addCard(name), series: [] });
  const { series } = devices.get(name);
  series.push({ ...data, time: Number.isFinite(data.time) ? data.time : time });
  while (series[0].time < series.at(-1).time - WINDOW_MS) series.shift();
  drawSoon();
}

function addCard(name) {
  const card = document.querySelector("template").content.firstElementChild.cloneNode(true);
  card.querySelector("h2").textContent = name;
  return document.querySelector("main").appendChild(card);
}

function draw() {
  if (devices.size === 0) return;
  const limit = Math.max(0, threshold.valueAsNumber || 0);
  // The sensors' clock, since this computer's may be wrong.
  const now = Math.max(...[...devices.values()].map(({ series }) => series.at(-1).time));
  const over = [];
  for (const [name, { card, series }] of devices) {
    const { pm25, temperature, humidity, time } = series.at(-1);
    const state = now - time > SILENT_AFTER_MS ? "silent" : pm25 > limit ? "high" : "good";
    if (state === "high") over.push(name);
    card.className = card.querySelector(".badge").textContent = state;
    card.querySelector("strong").textContent = pm25.toFixed(1);
    card.querySelector(".climate").textContent = `${temperature ?? "–"} °C · ${humidity ?? "–"}% humidity`;
    drawChart(card.querySelector("svg"), series, { now, limit });
  }
  summarise(over, limit);
}

function summarise(over, limit) {
  const summary = document.querySelector("#summary");
  const text = over.length > 0 ? `Above ${limit} µg/m³: ${over.join(", ")}` : `No device is above ${limit} µg/m³`;
  summary.className = over.length > 0 ? "high" : "good";
  // A screen reader would announce it again at each reading.
  if (summary.textContent !== text) summary.textContent = text;
}

let frame;
function drawSoon() {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(draw);
}

threshold.addEventListener("input", drawSoon);

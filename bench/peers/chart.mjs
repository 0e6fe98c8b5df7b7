import { scenarios } from "./scenarios.mjs";

const labels = {
  tidewire: "Tidewire",
  "tidewire-socketio": "via Socket.IO",
  bun: "Bun",
  nats: "NATS",
  socketio: "Socket.IO",
};
const [PANEL_WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT] = [420, 96, 230, 20];

function panel(name, byTarget) {
  const { figure, unit } = scenarios[name];
  const largest = Math.max(...Object.values(byTarget).map((result) => result[figure]));
  const rows = Object.entries(byTarget).map(([target, result], row) => {
    const y = 26 + row * ROW_HEIGHT;
    const width = Math.max(1, Math.round((BAR_WIDTH * result[figure]) / largest));
    const fill = target.startsWith("tidewire") ? "#0b7a8c" : "#aab4bd";
    const value = result[figure].toLocaleString("en", { maximumSignificantDigits: 3 });
    return `<text y="${y + 12}">${labels[target]}</text><rect x="${LABEL_WIDTH}" y="${y}" width="${width}" height="15" rx="2" fill="${fill}"/><text x="${LABEL_WIDTH + width + 6}" y="${y + 12}">${value}</text>`;
  });
  return [
    `<text y="14"><tspan font-weight="bold">${name}</tspan> <tspan fill="#59636e">${unit}</tspan></text>`,
    ...rows,
  ].join("\n");
}

/** One panel of bars for each scenario, as SVG. */
export function chart(results) {
  const entries = Object.entries(results);
  const panelHeight = 44 + ROW_HEIGHT * Math.max(...entries.map(([, byTarget]) => Object.keys(byTarget).length));
  const panels = entries.map(([name, byTarget], index) => {
    const place = [16 + (index % 2) * PANEL_WIDTH, 12 + Math.floor(index / 2) * panelHeight];
    return `<g transform="translate(${place})">\n${panel(name, byTarget)}\n</g>`;
  });
  const size = `width="${2 * PANEL_WIDTH + 16}" height="${12 + Math.ceil(entries.length / 2) * panelHeight}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13" fill="#1f2328">
<title>Tidewire beside its peers</title>
<rect width="100%" height="100%" fill="#fff"/>
${panels.join("\n")}
</svg>
`;
}

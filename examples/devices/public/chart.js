export const WINDOW_MS = 120_000;

/** The plot's size, in the units of the viewBox in index.html. */
const WIDTH = 480;
const HEIGHT = 150;

export function drawChart(svg, series, { now, limit }) {
  const shown = series.filter(({ time }) => time >= now - WINDOW_MS);
  const top = (Math.floor(Math.max(limit, ...shown.map(({ pm25 }) => pm25)) / 20) + 1) * 20;
  const x = (time) => (WIDTH * (1 - (now - time) / WINDOW_MS)).toFixed(1);
  const y = (level) => (HEIGHT * (1 - level / top)).toFixed(1);
  const line = shown.map(({ time, pm25 }) => `${x(time)},${y(pm25)}`).join(" ");
  const [first, last] = [shown[0] ?? series.at(-1), series.at(-1)];

  svg.querySelector(".top").textContent = top;
  svg.querySelector(".middle").textContent = top / 2;
  svg.querySelector(".limit").setAttribute("d", `M0 ${y(limit)}H${WIDTH}`);
  svg.querySelector("polyline").setAttribute("points", line);
  svg.querySelector("polygon").setAttribute("points", `${x(first.time)},${HEIGHT} ${line} ${x(last.time)},${HEIGHT}`);
  svg.querySelector("circle").setAttribute("transform", `translate(${x(last.time)} ${y(last.pm25)})`);
}

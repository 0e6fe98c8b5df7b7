// A map of a made-up island, drawn as SVG in kilometres from its centre. It loads no tiles.
const CENTRE = { Latitude: 46, Longitude: -28 };
const KM_PER_DEGREE = 40_000 / 360;
const COLOURS = ["#d6452f", "#2563c9", "#8a3fc2", "#b86e00", "#0a7f78", "#c2307d"];
const TRAIL_LENGTH = 16;

const markers = new Map();

function project({ Latitude, Longitude }) {
  const east = (Longitude - CENTRE.Longitude) * Math.cos((CENTRE.Latitude * Math.PI) / 180);
  return [east * KM_PER_DEGREE, (CENTRE.Latitude - Latitude) * KM_PER_DEGREE];
}

const layer = (id) => document.getElementById(id);

function add(parent, tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

/** An ellipse, roughened by a few waves. `height` runs from 0 at the coast to 1 at the summit. */
function contour(height) {
  return Array.from({ length: 360 }, (_, degree) => {
    const angle = (degree * Math.PI) / 180;
    const waves = [2, 3, 5, 8, 13, 21, 34].map(
      (count) => Math.sin(count * angle + count ** 2 + height * 2.5) / (count + 3),
    );
    const radius = (1 - height) * (1 + 0.36 * waves.reduce((sum, wave) => sum + wave));
    return [height * 16 + 90 * radius * Math.cos(angle), height * -8 + 56 * radius * Math.sin(angle)];
  }).join(" ");
}

function drawTerrain() {
  const terrain = layer("terrain");
  for (const depth of [-0.14, -0.07]) add(terrain, "polygon", { class: "shallows", points: contour(depth) });
  add(terrain, "polygon", { class: "coast", points: contour(0) });
  for (const height of [0.2, 0.38, 0.55, 0.7, 0.85])
    add(terrain, "polygon", { class: "hill", points: contour(height) });
  for (const step of [-1, -0.5, 0, 0.5, 1]) {
    const [x, y] = project({ Latitude: CENTRE.Latitude + step, Longitude: CENTRE.Longitude + step });
    add(terrain, "path", { class: "graticule", d: `M${x} -300V300M-300 ${y}H300` });
    add(terrain, "text", { class: "note", x: x + 1, y: -71 }, `${-CENTRE.Longitude - step}° W`);
    add(terrain, "text", { class: "note", x: -113, y: y - 1 }, `${CENTRE.Latitude + step}° N`);
  }
}

function addMarker({ firstName }, colour) {
  const pin = add(layer("members"), "g", { fill: colour });
  add(pin, "circle", { r: 1.9 });
  add(pin, "text", { y: -3.4 }, firstName);
  return { pin, trail: add(layer("trails"), "polyline", { stroke: colour }), places: [] };
}

export function moveMember(members, report) {
  const index = members.findIndex(({ id }) => id === report.MemberID);
  if (index < 0) return;
  if (!markers.has(index)) markers.set(index, addMarker(members[index], COLOURS[index % COLOURS.length]));
  const { pin, trail, places } = markers.get(index);
  // The pin takes a second to glide to its place, and the trail must not get there first.
  trail.setAttribute("points", places.join(" "));
  const [x, y] = project(report);
  if (places.push([x, y]) > TRAIL_LENGTH) places.shift();
  pin.style.translate = `${x}px ${y}px`;
}

export function showMeeting(...locations) {
  const [[x1, y1], [x2, y2]] = locations.map(project);
  const meeting = add(layer("meetings"), "g", {});
  add(meeting, "circle", { cx: (x1 + x2) / 2, cy: (y1 + y2) / 2, r: Math.hypot(x2 - x1, y2 - y1) / 2 + 3 });
  add(meeting, "line", { x1, y1, x2, y2 });
  meeting.addEventListener("animationend", () => meeting.remove());
}

export function clearMap() {
  markers.clear();
  for (const id of ["members", "trails", "meetings"]) layer(id).replaceChildren();
}

drawTerrain();

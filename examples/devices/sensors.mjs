// Air-quality sensors. They know their broker, and nothing about Tidewire.
const SECOND = 1000;
/** Seconds of readings that a sensor had buffered before it came online. */
const BUFFERED = 120;

/** Each has a usual level of fine dust, and something that raises it every `period` seconds. */
const sensors = [
  { name: "kitchen", usual: 12, rise: 52, period: 70, temperature: 23 },
  { name: "workshop", usual: 19, rise: 27, period: 110, temperature: 18 },
  { name: "office", usual: 7, rise: 9, period: 45, temperature: 21.5 },
  { name: "bedroom", usual: 4, rise: 5, period: 160, temperature: 19 },
];

function read({ usual, rise, period, temperature }, time) {
  const phase = (time / SECOND / period) * Math.PI;
  const round = (value) => Math.round(value * 10) / 10;
  return {
    time,
    pm25: round(usual + rise * Math.sin(phase) ** 8 + (Math.random() - 0.5) * 2),
    temperature: round(temperature + Math.sin(phase / 3)),
    humidity: Math.round(46 + 6 * Math.cos(phase / 2)),
  };
}

async function connect(url) {
  const complain = (error) => console.error(`The sensors cannot reach their broker: ${error.message || error.code}`);
  if (url.startsWith("mqtt")) {
    const { default: mqtt } = await import("mqtt");
    const client = mqtt.connect(url).on("error", complain);
    return (name, text) => client.publish(`devices/${name}`, text, { qos: 1 });
  }
  const { Redis } = await import("ioredis");
  const client = new Redis(url).on("error", complain);
  return (name, text) => client.publish(`devices:${name}`, text).catch(() => {});
}

export async function simulate(brokerUrl) {
  const publish = await connect(brokerUrl);
  const report = (time) => {
    for (const sensor of sensors) publish(sensor.name, JSON.stringify(read(sensor, time)));
  };
  for (let age = BUFFERED; age >= 0; age--) report(Date.now() - age * SECOND);
  setInterval(() => report(Date.now()), SECOND);
}

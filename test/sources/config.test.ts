import { expect, test } from "vitest";
import { parseConfig } from "../../src/config/schema.js";

const redis = { type: "redis", url: "redis://127.0.0.1:1" };
const lookup = (url: string, more = {}) => ({ ...redis, enrich: [{ url, set: { a: "{a}" }, ...more }] });

test.each([
  [{ type: "kafka" }, /sources\[0\].type.* "redis", "mqtt" or "amqp"/],
  [{ ...redis, url: "http://127.0.0.1" }, /url" must be a URL that starts with redis:/],
  [{ ...redis, queue: "q" }, /unknown key "sources\[0\].queue"/],
  [{ ...redis, channel: "a.{topic" }, /channel" has a lone {/],
  [{ ...redis, channel: "{TeamID}" }, /cannot use {TeamID}/],
  [{ ...redis, channel: "@room.{topic}" }, /belong to the server/],
  [{ ...redis, channel: "a.*" }, /cannot hold \*/],
  [{ ...redis, deadLetter: "dead.{topic}" }, /no slots/],
  [{ type: "mqtt", url: "mqtt://127.0.0.1:1", topic: "a/#/b" }, /must be an MQTT filter/],
  [{ type: "amqp", url: "amqp://127.0.0.1:1" }, /queue" is required/],
  [{ type: "amqp", url: "amqp://127.0.0.1:1", queue: "q", routingKey: "k" }, /exchange" is required/],
  [lookup("http://{data.host}/teams"), /only after its host/],
  [lookup("http://localhost{data.path}"), /only after its host/],
  [lookup("http://localhost/%{data.id}"), /percent-encoded/],
  [lookup("{data.url}"), /must start with http/],
  [lookup("http://localhost/", { set: {} }), /must name a field/],
  [lookup("http://localhost/", { headers: { a: "b\nc" } }), /must be HTTP headers/],
  [{ ...lookup("http://localhost/"), as: "bytes" }, /cannot fill fields/],
])("%j is refused", (source, complaint) => {
  expect(() => parseConfig({ sources: [source] })).toThrow(complaint);
});

test("two sources cannot have one name", () => {
  const twin = { ...redis, name: "a" };
  expect(() => parseConfig({ sources: [twin, redis, twin] })).toThrow('"sources[2].name" is taken');
});

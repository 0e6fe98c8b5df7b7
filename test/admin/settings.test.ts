import fc from "fast-check";
import { expect, test } from "vitest";
import { hideSecrets } from "../../src/admin/settings.js";
import { parseConfig } from "../../src/config/schema.js";
import { fuzzing } from "../support/machine.js";
import { startServer } from "../support/server.js";

const S = "SeCrEt42";

test("the route shows what is in force, without the generated secrets", async () => {
  const server = await startServer({ limits: { messageBytes: 99 } });
  const reply = await server.call("/v1/admin/settings");
  expect(reply).toMatchObject({
    rules: [{ match: "public.*" }],
    settings: { heartbeat: "25s", limits: { messageBytes: 99 }, apiKey: "********" },
  });
  for (const secret of Object.values(server.core.secrets)) expect(JSON.stringify(reply)).not.toContain(secret);
});

test("no part's secret is shown", () => {
  const enrich = [
    { url: `http://127.0.0.1/teams/{data.id}?code=${S}`, headers: { "x-pass": S }, set: { team: "{name}" } },
  ];
  const config = parseConfig({
    secret: S.repeat(4),
    apiKey: S.repeat(4),
    store: `postgres://app:${S}@127.0.0.1/app?password=${S}`,
    bus: `redis://:${S}@127.0.0.1`,
    protocols: {
      pusher: { appId: "1", key: "k", secret: S },
      pubnub: { publishKey: "p", subscribeKey: "s", secretKey: S },
    },
    sources: [{ type: "amqp", url: `amqp://app:${S}@127.0.0.1`, queue: "jobs", channel: "teams", enrich }],
    webhooks: [{ url: `https://127.0.0.1/services/${S}`, secret: `whsec_${S}` }],
    messenger: { files: { s3: { bucket: "b", accessKeyId: S, secretAccessKey: S } } },
    tls: { acme: { domains: ["a.example"], externalAccount: { id: "i", key: S }, dns: { command: ["dns", S] } } },
  });
  const shown = JSON.stringify(hideSecrets(config));
  expect(shown).not.toContain(S);
  expect(shown).toContain("postgres://********@127.0.0.1/app?********");
  expect(shown).toContain('"queue":"jobs"');
});

test("a password in a URL is hidden whatever it holds", () => {
  const noise = fc.string({ unit: fc.constantFrom(..."@:/?#%\n a") });
  fc.assert(
    fc.property(noise, noise, (before, after) => {
      const password = before + S + after;
      expect(hideSecrets(`redis://user:${password}@host/0`)).not.toContain(S);
      expect(hideSecrets(`redis://host/0?password=${password}`)).not.toContain(S);
    }),
    fuzzing,
  );
});

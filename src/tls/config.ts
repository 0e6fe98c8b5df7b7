import { isIP } from "node:net";
import { domainToASCII } from "node:url";
import { z } from "zod";
import { delay, port, text, url } from "../config/values.js";

const LETS_ENCRYPT = "https://acme-v02.api.letsencrypt.org/directory";
const CLOUDFLARE = "https://api.cloudflare.com/client/v4";

const domain = z
  .string()
  .transform((name) => (/[\s/\\?#:]/.test(name) ? "" : domainToASCII(name)))
  .refine((name) => /^(\*\.)?[a-z\d-]{1,63}(\.[a-z\d-]{1,63})*$/.test(name) && name.length <= 253 && !isIP(name), {
    error: 'must be a domain name such as "push.example.com"',
  });

/** It goes in a header, and an error about a bad header would quote it. */
const credential = z.string().regex(/^[!-~]+$/, "must be ASCII with no spaces");

const cloudflareSchema = z
  .strictObject({
    token: credential.optional(),
    email: credential.optional(),
    key: credential.optional(),
    url: url("https", "http").default(CLOUDFLARE),
  })
  .refine(
    ({ token, email, key }) => (token ? !email && !key : email && key),
    'needs "token", or else "email" and "key"',
  );

const dnsSchema = z
  .strictObject({
    cloudflare: cloudflareSchema.optional(),
    command: z
      .union([text.transform((program) => [program]), z.array(text).min(1)], {
        error: "must be a program, or a list of a program and its arguments",
      })
      .optional(),
    wait: delay.prefault("30s"),
  })
  .refine(({ cloudflare, command }) => !cloudflare !== !command, 'needs either "cloudflare" or "command"');

const acmeSchema = z
  .strictObject({
    domains: z
      .array(domain)
      .min(1, "must name a domain")
      .max(100, "can name 100 domains at most")
      .transform((names) => [...new Set(names)]),
    email: z.email("must be an email address").optional(),
    directory: url("https").default(LETS_ENCRYPT),
    directoryCa: text.optional(),
    externalAccount: z.strictObject({ id: text, key: text }).optional(),
    dns: dnsSchema.optional(),
  })
  .refine(({ domains, dns }) => dns || !Array.isArray(domains) || !domains.some((name) => `${name}`.startsWith("*")), {
    path: ["dns"],
    error: "is required for a wildcard domain",
  });

export const tlsSchema = z
  .strictObject({
    cert: text.optional(),
    key: text.optional(),
    passphrase: text.optional(),
    acme: acmeSchema.optional(),
    clientCertificates: z.strictObject({ ca: text, required: z.boolean().default(true) }).optional(),
    httpPort: port.optional(),
    publicPort: port.optional(),
  })
  .refine(({ cert, key, acme }) => (acme ? !cert && !key : cert && key), 'needs "cert" and "key", or else "acme"');

export type TlsConfig = z.output<typeof tlsSchema>;
export type AcmeConfig = z.output<typeof acmeSchema>;
export type CloudflareConfig = z.output<typeof cloudflareSchema>;

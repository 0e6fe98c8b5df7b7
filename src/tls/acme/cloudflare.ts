import { messageOf } from "../../wire/errors.js";
import type { CloudflareConfig } from "../config.js";
import { type Proof, recordName, type Withdraw } from "./solver.js";

const REQUEST_MS = 30_000;
/** The shortest that every plan allows. */
const TTL_SECONDS = 60;

interface Envelope<Result> {
  readonly success?: boolean;
  readonly errors?: readonly { code: number; message: string }[];
  readonly result: Result;
}

type Call = <Result>(method: string, path: string, body?: object) => Promise<Result>;

function caller({ url, token, email = "", key = "" }: CloudflareConfig, stop?: AbortSignal): Call {
  const credentials: Record<string, string> = token
    ? { authorization: `Bearer ${token}` }
    : { "x-auth-email": email, "x-auth-key": key };
  return async <Result>(method: string, path: string, body?: object) => {
    const timeout = AbortSignal.timeout(REQUEST_MS);
    const response = await fetch(url.replace(/\/$/, "") + path, {
      method,
      headers: { ...credentials, "content-type": "application/json" },
      body: body && JSON.stringify(body),
      redirect: "error",
      signal: stop ? AbortSignal.any([stop, timeout]) : timeout,
    }).catch((cause) => {
      throw new Error(`Cannot reach Cloudflare: ${messageOf(cause.cause ?? cause)}`, { cause });
    });
    const reply: Envelope<Result> | undefined = await response.json().catch(() => undefined);
    if (reply?.success) return reply.result;
    const errors = reply?.errors?.map(({ code, message }) => `${message} (${code})`).join("; ");
    throw new Error(`Cloudflare answered ${response.status}: ${errors || "no reason given"}`);
  };
}

/** The zone is the longest ending of the domain that the account has. */
async function findZone(call: Call, domain: string): Promise<string> {
  for (let labels = domain.split("."); labels.length >= 2; labels = labels.slice(1)) {
    const [zone] = await call<{ id: string }[]>("GET", `/zones?name=${labels.join(".")}`);
    if (zone) return zone.id;
  }
  throw new Error(`Cloudflare shows no zone for ${domain}. The token needs Zone:Read and DNS:Edit there.`);
}

export async function addAtCloudflare(config: CloudflareConfig, proof: Proof, signal: AbortSignal): Promise<Withdraw> {
  const call = caller(config, signal);
  const records = `/zones/${await findZone(call, proof.domain)}/dns_records`;
  const name = recordName(proof);
  // An attempt that was cut short may have left this very record, and Cloudflare refuses a second one.
  const existing = await call<{ id: string; content: string }[]>("GET", `${records}?type=TXT&name=${name}`);
  const { id } =
    existing.find(({ content }) => content.includes(proof.value)) ??
    (await call<{ id: string }>("POST", records, { type: "TXT", name, content: `"${proof.value}"`, ttl: TTL_SECONDS }));
  return () => caller(config)("DELETE", `${records}/${id}`);
}

// One order from an ACME authority (RFC 8555), from the account to the certificate.
import { Agent } from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import acme, { type Authorization, type Client, type Order } from "acme-client";
import type { Logger } from "../../observe/logger.js";
import { messageOf } from "../../wire/errors.js";
import type { AcmeConfig } from "../config.js";
import type { Identity } from "../identity.js";
import type { Solver, Withdraw } from "./solver.js";

const CREATED = 201;
const REQUEST_MS = 30_000;
/** How long the authority may take over a step. */
const PATIENCE_MS = 180_000;
/** How long a shutdown waits for proofs to be withdrawn. */
const PARTING_MS = 3000;

interface Errand {
  readonly config: AcmeConfig;
  /** What the authority's own HTTPS certificate must chain to, if not the usual roots. */
  readonly ca: string | undefined;
  readonly accountKey: string;
  readonly solver: Solver;
  readonly signal: AbortSignal;
  readonly logger: Logger;
}

/** Parts of acme-client that its types leave out. */
interface Internals {
  readonly http: object;
  readonly api: { createAccount(request: object): Promise<{ status: number }> };
}

const internalsOf = (client: Client) => client as unknown as Internals;

export const newKey = async (): Promise<string> => (await acme.crypto.createPrivateEcdsaKey()).toString();

function connect({ config: { directory, externalAccount }, ca, accountKey, signal }: Errand): Client {
  const externalAccountBinding = externalAccount && { kid: externalAccount.id, hmacKey: externalAccount.key };
  const client = new acme.Client({ directoryUrl: directory, accountKey, externalAccountBinding });
  // The library's transport is shared by the whole process, cannot be aborted, and loses the cause of network errors.
  const transport = acme.axios.create({
    httpsAgent: new Agent({ ca }),
    headers: { "content-type": "application/jose+json" },
    timeout: REQUEST_MS,
    validateStatus: null,
    proxy: false,
    signal,
  });
  const request = (url: string, method: string, options?: object) =>
    transport.request({ ...options, url, method }).catch((cause) => {
      throw new Error(`Cannot reach the certificate authority: ${cause.message || cause.code}`);
    });
  Object.assign(internalsOf(client).http, { request });
  return client;
}

async function signIn(client: Client, email: string | undefined): Promise<void> {
  const contact = email ? [`mailto:${email}`] : undefined;
  // The library's own `createAccount` goes on to update an account that exists, even with nothing, which is refused.
  const { status } = await internalsOf(client).api.createAccount({ termsOfServiceAgreed: true, contact });
  if (status !== CREATED && contact) await client.updateAccount({ contact });
}

/** Reads the order until the authority has done its part, and throws its reason if it said no. */
async function awaitStatus(
  client: Client,
  placed: Order,
  wanted: Order["status"],
  signal: AbortSignal,
): Promise<Order> {
  const deadline = Date.now() + PATIENCE_MS;
  for (let pause = 250; Date.now() < deadline; pause = Math.min(pause * 2, 5000)) {
    const order = await client.getOrder(placed);
    if (order.status === wanted) return order;
    if (order.status === "invalid") {
      const challenges = (await client.getAuthorizations(order)).flatMap((each) => each.challenges);
      const problem: { detail?: string } | undefined = challenges.find(({ error }) => error)?.error ?? order.error;
      throw new Error(`The certificate authority refused: ${problem?.detail ?? "no reason given"}`);
    }
    await sleep(pause, undefined, { signal });
  }
  throw new Error(`The certificate authority did not finish within ${PATIENCE_MS / 1000} s.`);
}

function challengeFor({ challenges, identifier }: Authorization, { type }: Solver) {
  const challenge = challenges.find((each) => each.type === type);
  if (!challenge) throw new Error(`The certificate authority offers no ${type} challenge for ${identifier.value}.`);
  return challenge;
}

async function prove(client: Client, order: Order, { solver, signal, logger }: Errand): Promise<void> {
  const open = (await client.getAuthorizations(order)).filter(({ status }) => status === "pending");
  const withdrawals: Withdraw[] = [];
  try {
    // All go up before any is checked: a domain and its wildcard share one DNS name, which the authority may cache.
    for (const authorization of open) {
      const challenge = challengeFor(authorization, solver);
      const value = await client.getChallengeKeyAuthorization(challenge);
      withdrawals.push(await solver.present({ domain: authorization.identifier.value, token: challenge.token, value }));
    }
    if (open.length > 0) await sleep(solver.wait, undefined, { signal });
    for (const authorization of open) await client.completeChallenge(challengeFor(authorization, solver));
    await awaitStatus(client, order, "ready", signal);
  } finally {
    const withdrawn = withdrawAll(withdrawals, logger);
    await (signal.aborted ? Promise.race([withdrawn, sleep(PARTING_MS, undefined, { ref: false })]) : withdrawn);
  }
}

async function withdrawAll(withdrawals: readonly Withdraw[], logger: Logger): Promise<void> {
  for (const withdraw of withdrawals) {
    await withdraw().catch((error) =>
      logger.warn({ fault: messageOf(error) }, "Cannot remove the answer to a challenge"),
    );
  }
}

export async function orderCertificate(errand: Errand): Promise<Identity> {
  const { domains, email } = errand.config;
  const client = connect(errand);
  await signIn(client, email);
  const order = await client.createOrder({ identifiers: domains.map((value) => ({ type: "dns", value })) });
  await prove(client, order, errand);

  const key = await newKey();
  const [, request] = await acme.crypto.createCsr({ altNames: [...domains] }, key);
  await client.finalizeOrder(order, request);
  return { key, cert: await client.getCertificate(await awaitStatus(client, order, "valid", errand.signal)) };
}

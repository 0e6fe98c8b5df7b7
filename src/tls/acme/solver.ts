export interface Proof {
  /** Without the `*.` of a wildcard. */
  readonly domain: string;
  readonly token: string;
  /** What the authority expects to find. */
  readonly value: string;
}

export type Withdraw = () => Promise<unknown>;

/** A way to show an authority that a domain is ours. */
export interface Solver {
  readonly type: "http-01" | "dns-01";
  /** Milliseconds until what was presented can be seen from outside. */
  readonly wait: number;
  present(proof: Proof): Promise<Withdraw>;
}

export const recordName = ({ domain }: Proof): string => `_acme-challenge.${domain}`;

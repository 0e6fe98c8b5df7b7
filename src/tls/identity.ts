import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { decodeText } from "../config/text.js";
import { messageOf } from "../wire/errors.js";

/** A certificate chain and its private key, in PEM. */
export interface Identity {
  readonly cert: string;
  readonly key: string;
}

/** Where the server's identity comes from: files, or a certificate authority. */
export interface Supply {
  /** What to serve now. Nothing, before the first certificate is issued. Throws if it cannot be had. */
  read(): Promise<Identity | undefined>;
  /** Why there is no newer one. */
  readonly fault?: string | undefined;
  /** The reply to an HTTP challenge, while it is open. */
  answer?(token: string): Promise<string | undefined>;
  /** Called once the server can answer challenges. Calls `changed` when there is a new identity. Returns how to stop. */
  start?(changed: () => Promise<void>): () => Promise<void>;
}

export interface Validity {
  readonly names: string[];
  readonly issuer: string;
  readonly from: number;
  readonly until: number;
}

export function validityOf(cert: string): Validity {
  const { subjectAltName, subject = "", issuer = "", validFrom, validTo } = new X509Certificate(cert);
  return {
    names: subjectAltName?.split(", ").map((name) => name.replace(/^[^:]*:/, "")) ?? [subject.replaceAll("\n", ", ")],
    issuer: issuer.replaceAll("\n", ", "),
    from: Date.parse(validFrom),
    until: Date.parse(validTo),
  };
}

/** `setting` names the file in errors. */
async function readPem<Parsed>(
  setting: string,
  file: string,
  what: string,
  parse: (pem: string) => Parsed,
): Promise<Parsed> {
  const bytes = await readFile(file).catch((cause) => {
    throw new Error(`Cannot read "${setting}": ${messageOf(cause)}`, { cause });
  });
  try {
    return parse(
      decodeText(bytes)
        .replace(/\s*[\r\n]\s*/g, "\n")
        .trimStart(),
    );
  } catch (cause) {
    throw new Error(`"${setting}" (${file}) must hold ${what}.`, { cause });
  }
}

export function readCertificates(setting: string, file: string): Promise<string> {
  return readPem(setting, file, "certificates in PEM", (pem) => new X509Certificate(pem) && pem);
}

function readKey(file: string, passphrase = ""): Promise<KeyObject> {
  const what = 'a private key in PEM. If it is encrypted, "tls.passphrase" must open it';
  // The old form of encrypted key needs the blank line after its headers.
  return readPem("tls.key", file, what, (pem) =>
    createPrivateKey({ key: pem.replace(/^DEK-Info:.*$/m, "$&\n"), passphrase }),
  );
}

export function fromFiles(certFile: string, keyFile: string, passphrase: string | undefined): Supply {
  return {
    async read() {
      const cert = await readCertificates("tls.cert", certFile);
      const key = await readKey(keyFile, passphrase);
      if (!new X509Certificate(cert).checkPrivateKey(key)) {
        throw new Error(`"tls.key" (${keyFile}) is not the key of the first certificate in "tls.cert" (${certFile}).`);
      }
      return { cert, key: key.export({ type: "pkcs8", format: "pem" }) as string };
    },
  };
}

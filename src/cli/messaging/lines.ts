// Standard input as editors, Windows and shells give it: UTF-8 or UTF-16, marked or not, with any line ending.
import { detectEncoding } from "../../config/text.js";
import { ConfigError } from "../../config/values.js";

const MAX_LINE_BYTES = 256 * 1024 * 1024;
const LF = 0x0a;
const CR = 0x0d;

export interface Line {
  readonly text: string;
  /** Counts from 1, blank lines included. */
  readonly number?: number;
}

function decoderFor(encoding: string): TextDecoder {
  try {
    return new TextDecoder(encoding, { fatal: true });
  } catch {
    throw new ConfigError(`--encoding must name an encoding, such as utf-8 or windows-1252. "${encoding}" is not one.`);
  }
}

/** Cuts bytes into lines before it decodes them, so that an error can name its line and spare those before it. */
class LineSplitter {
  readonly #decoder: TextDecoder;
  readonly #width: number;
  readonly #unitAt: (bytes: Buffer, at: number) => number;
  #line: Buffer[] = [];
  #lineBytes = 0;
  /** Half a UTF-16 unit. */
  #odd: Buffer = Buffer.alloc(0);
  #afterCr = false;
  #number = 0;

  constructor(decoder: TextDecoder) {
    const { encoding } = decoder;
    this.#decoder = decoder;
    this.#width = encoding.startsWith("utf-16") ? 2 : 1;
    if (encoding === "utf-16le") this.#unitAt = (bytes, at) => bytes.readUInt16LE(at);
    else if (encoding === "utf-16be") this.#unitAt = (bytes, at) => bytes.readUInt16BE(at);
    else this.#unitAt = (bytes, at) => bytes[at] as number;
  }

  *split(chunk: Buffer): Generator<Line> {
    const bytes = this.#odd.length > 0 ? Buffer.concat([this.#odd, chunk]) : chunk;
    const end = bytes.length - (bytes.length % this.#width);
    let start = 0;
    for (let at = 0; at < end; at += this.#width) {
      const unit = this.#unitAt(bytes, at);
      if (unit === CR || (unit === LF && !this.#afterCr)) yield* this.#finishLine(bytes.subarray(start, at));
      if (unit === CR || unit === LF) start = at + this.#width;
      this.#afterCr = unit === CR;
    }
    this.#odd = bytes.subarray(end);
    this.#line.push(bytes.subarray(start, end));
    this.#lineBytes += end - start;
    if (this.#lineBytes > MAX_LINE_BYTES) throw new Error(`Line ${this.#number + 1} is too long to be a message.`);
  }

  end(): Generator<Line> {
    return this.#finishLine(this.#odd);
  }

  *#finishLine(last: Buffer): Generator<Line> {
    const number = ++this.#number;
    const text = this.#decode(Buffer.concat([...this.#line.splice(0), last]), number);
    this.#lineBytes = 0;
    // DOS ends a file with Ctrl-Z, and `copy` still does.
    if (text.trim() !== "" && text !== "\x1a") yield { text, number };
  }

  /** Drops a byte-order mark from any line, since `cat` of several files leaves them in the middle. */
  #decode(bytes: Buffer, number: number): string {
    const advice = "Save it as UTF-8, or name its encoding, as in --encoding windows-1252.";
    let text: string;
    try {
      text = this.#decoder.decode(bytes);
    } catch (cause) {
      throw new Error(`Line ${number} is not ${this.#decoder.encoding.toUpperCase()} text. ${advice}`, { cause });
    }
    // The sign of UTF-32, or of UTF-16 that began too oddly to be recognised.
    if (text.includes("\0")) throw new Error(`Line ${number} has a NUL byte, which text does not. ${advice}`);
    return text;
  }
}

/** The lines that are not blank, in batches as they arrive. Read each batch before asking for the next. */
export function readLines(input: AsyncIterable<Buffer>, encoding?: string): AsyncIterable<Iterable<Line>> {
  return batches(input, encoding === undefined ? undefined : new LineSplitter(decoderFor(encoding)));
}

async function* batches(
  input: AsyncIterable<Buffer>,
  chosen: LineSplitter | undefined,
): AsyncGenerator<Iterable<Line>> {
  const detect = (head: Buffer) => new LineSplitter(decoderFor(detectEncoding(head)));
  let splitter = chosen;
  let pending = Buffer.alloc(0) as Buffer;
  for await (const chunk of input) {
    pending = pending.length > 0 ? Buffer.concat([pending, chunk]) : chunk;
    // Two bytes tell UTF-16 from UTF-8.
    if (pending.length >= 2) splitter ??= detect(pending);
    if (!splitter) continue;
    yield splitter.split(pending);
    pending = Buffer.alloc(0);
  }
  splitter ??= new LineSplitter(decoderFor("utf-8"));
  yield splitter.split(pending);
  yield splitter.end();
}

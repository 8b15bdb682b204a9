import type { Msg } from '@nats-io/transport-node';

const ACK = Buffer.from('+ACK');
const WORKING = Buffer.from('+WPI');

/** A stored message, as a consumer hands it over. */
export class Delivery {
  readonly stream: string;
  /** How often the server has handed it over, for whatever reason. */
  readonly count: number;
  readonly seq: number;
  private readonly timestamp: string;

  constructor(readonly message: Msg) {
    // `$JS.ACK.<stream>.<consumer>.<count>.<seq>.<consumer's seq>.<time>.<pending>`, or with a domain and an account first.
    const words = message.reply!.split('.');
    const at = words.length === 9 ? 2 : 4;
    this.stream = words[at];
    this.count = Number(words[at + 2]);
    this.seq = Number(words[at + 3]);
    this.timestamp = words[at + 5];
  }

  /** Tells it from any other message, even after its stream was deleted and made again. */
  get key(): string {
    return `${this.stream}-${this.seq}-${this.timestamp}`;
  }

  acknowledge(): void {
    this.message.respond(ACK);
  }

  offerAgain(delayMs: number): void {
    this.message.respond(delayMs ? `-NAK {"delay":${delayMs}000000}` : '-NAK');
  }

  keep(): void {
    this.message.respond(WORKING);
  }
}

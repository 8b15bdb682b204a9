import { singleton } from 'tsyringe';
import { type MessageContext, Subscribe } from 'tsyringe-event-aggregator';
import { delay } from '../delay.js';
import { OrderPlaced } from '../messages.js';

/** A pretend mail server: it is slow, and cannot reach the customer named "nobody". */
@singleton()
export class Mail {
  @Subscribe(OrderPlaced)
  async confirm({ orderId, customer }: OrderPlaced, { signal }: MessageContext): Promise<void> {
    await delay(50, signal);
    if (customer === 'nobody') throw new Error(`${customer} has no mailbox`);
    console.log(`    mail: confirmed ${orderId} to ${customer}`);
  }
}

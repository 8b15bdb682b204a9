import { singleton } from 'tsyringe';
import { Handle, type MessageContext } from 'tsyringe-event-aggregator';
import { delay } from '../delay.js';
import { PaymentDeclined, TakePayment } from '../messages.js';

const CARD_LIMIT_CENTS = 50_000;

/** A pretend card provider, which takes a moment to answer. */
@singleton()
export class Payment {
  @Handle(TakePayment, { timeoutMs: 30_000 })
  async charge({ orderId, totalCents }: TakePayment, { signal }: MessageContext): Promise<string> {
    await delay(5, signal);
    if (totalCents > CARD_LIMIT_CENTS) {
      throw new PaymentDeclined(`${totalCents} cents is over the card's limit of ${CARD_LIMIT_CENTS}.`);
    }
    return `payment-for-${orderId}`;
  }
}

import { singleton } from 'tsyringe';
import type { MessageContext } from 'tsyringe-event-aggregator';
import { Durable, type Outbox } from 'tsyringe-event-aggregator/durable';
import { ReportDue } from './messages.js';
import { OrderBook } from './order-book.js';

/** Every replica calls this at every start. If all were down at 02:30, the report comes when one is back. */
export function scheduleReports(outbox: Outbox<unknown>): Promise<void> {
  return outbox.publishEvery(new ReportDue(), { id: 'nightly', cron: '30 2 * * *', timeZone: 'Europe/Berlin' });
}

@singleton()
export class Reports {
  constructor(private readonly book: OrderBook) {}

  @Durable(ReportDue, { name: 'reports.nightly' })
  async write(_: ReportDue, { metadata }: MessageContext): Promise<void> {
    const { orders, cents } = await this.book.totals();
    console.log(`Report of ${metadata.dueAt}: ${orders} orders, ${cents} cents`);
  }
}

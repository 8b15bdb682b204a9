import { Command } from 'tsyringe-event-aggregator';
import { Message } from 'tsyringe-event-aggregator/remote';

@Message('widget.checksum')
export class Checksum extends Command<number> {
  constructor(readonly bytes: Uint8Array) {
    super();
  }
}

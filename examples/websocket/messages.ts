import { Command } from 'tsyringe-event-aggregator';
import { Message } from 'tsyringe-event-aggregator/remote';
import { z } from 'zod';

@Message('chat.say', { schema: z.object({ text: z.string().min(1).max(500) }) })
export class Say extends Command<void> {
  constructor(readonly text: string) {
    super();
  }
}

@Message('chat.said')
export class Said {
  constructor(readonly text: string) {}
}

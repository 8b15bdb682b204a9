// Each request has its own instance of these, built when it is first needed.
import { inject, type InjectionToken, Lifecycle, scoped } from 'tsyringe';
import { Handle, Subscribe } from 'tsyringe-event-aggregator';
import { CardCharged, Forbidden, GetTrail, OrderPlaced } from './messages.js';

export const USER: InjectionToken<string> = Symbol('user');

@scoped(Lifecycle.ContainerScoped)
export class SpendingLimit {
  constructor(@inject(USER) private readonly user: string) {}

  @Subscribe(CardCharged)
  check({ order }: CardCharged): void {
    if (order.cents > 10_000) throw new Forbidden(`${this.user} may spend at most 10000 cents on one order.`);
  }
}

@scoped(Lifecycle.ContainerScoped)
export class Trail {
  private readonly lines: string[] = [];

  constructor(@inject(USER) private readonly user: string) {}

  @Subscribe([OrderPlaced, CardCharged], { priority: 1 })
  note(event: OrderPlaced | CardCharged): void {
    this.lines.push(`${this.user}: ${event.constructor.name} ${event.order.id}`);
  }

  @Handle(GetTrail)
  read(): string[] {
    return this.lines;
  }
}

import 'reflect-metadata';
import { type DependencyContainer, type InjectionToken } from 'tsyringe';
import { EventAggregator } from '../event-aggregator.js';
import type { BusOptions } from '../messages/options.js';
export declare function registerEventAggregator(container: DependencyContainer, options?: BusOptions & {
    subscribers?: readonly InjectionToken<unknown>[];
}): EventAggregator;

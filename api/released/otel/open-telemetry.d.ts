import type { Middleware } from '../index.js';
export declare function openTelemetry(): Middleware;

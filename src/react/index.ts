'use client';

export { useHandle, useSubscribe } from './handlers.js';
export { BusProvider, type BusProviderProps, useBus } from './provider.js';
export { useRetained } from './retained.js';
export { useViewModel } from './view-model.js';

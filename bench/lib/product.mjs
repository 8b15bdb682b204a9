// Loads the built package as an application would, with the one copy of tsyringe that the package itself sees.
import { createRequire } from 'node:module';

const requireFromRoot = createRequire(new URL('../../package.json', import.meta.url));

export function loadTsyringe() {
  requireFromRoot('reflect-metadata');
  return requireFromRoot('tsyringe');
}

export const loadProduct = () => ({ ...loadTsyringe(), ...requireFromRoot('tsyringe-event-aggregator') });

/** Applies a legacy decorator as tsc would. */
export function decorateMethod({ prototype }, key, decorator) {
  const descriptor = Object.getOwnPropertyDescriptor(prototype, key);
  Object.defineProperty(prototype, key, Reflect.decorate([decorator], prototype, key, descriptor));
}

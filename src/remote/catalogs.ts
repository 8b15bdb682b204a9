import { ensure } from '../internal/values.js';
import { Catalog } from '../wire/catalog.js';

/** A tree with a path for each list of classes. */
interface Branch {
  readonly next: WeakMap<object, Branch>;
  catalog?: Catalog;
}

const newBranch = (): Branch => ({ next: new WeakMap() });
const root = newBranch();

/** The catalog to add these classes to. Links that list the same ones share it, as a server's thousands of links do. */
export function catalogFor(types: readonly unknown[]): Catalog {
  let branch = root;
  // The catalog refuses what is no class.
  for (const type of types) if (typeof type === 'function') branch = ensure(branch.next, type, newBranch);
  return (branch.catalog ??= new Catalog());
}

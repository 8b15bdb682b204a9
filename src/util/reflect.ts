// Loads the metadata polyfill that tsyringe needs. An import cannot be conditional, so where the application's own
// polyfill must stay, it is put back afterwards.
import { earlierReflect } from './earlier-reflect.js';
import 'reflect-metadata';

if (earlierReflect) {
  for (const name of Object.getOwnPropertyNames(Reflect)) {
    if (!(name in earlierReflect)) Reflect.deleteProperty(Reflect, name);
  }
  Object.defineProperties(Reflect, earlierReflect);
}

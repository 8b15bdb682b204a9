export { LinkedList } from '../util/linked-list.js';
export { onAbort } from '../util/on-abort.js';
export { startTimer } from '../util/platform.js';
export { chainOf, classNameOf, ensure, ignore, isClass, isObject, isThenable, textOf } from '../util/values.js';

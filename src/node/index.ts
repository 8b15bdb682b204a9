export { afterCommit, unitOfWork } from './unit-of-work.js';

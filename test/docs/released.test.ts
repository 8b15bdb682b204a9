import { snippetsOf } from '../support/snippets.js';
import { testPrograms } from './programs.js';

testPrograms('released', snippetsOf('test/docs/fixtures/released-0.2.md'));

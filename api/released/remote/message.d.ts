import type { MessageClass } from '../index.js';
import type { StandardSchemaV1 } from './schema.js';
export interface MessageOptions {
    schema?: StandardSchemaV1;
}
export interface Declaration extends MessageOptions {
    readonly name: string;
}
export declare function Message(name: string, options?: MessageOptions): (target: MessageClass, context?: unknown) => void;
export declare function declarationOf(type: object): Declaration | undefined;

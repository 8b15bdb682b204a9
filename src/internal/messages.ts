export { type MessageDeclaration, declarationOf } from '../messages/message.js';
export { typeOfClass } from '../messages/message-type.js';

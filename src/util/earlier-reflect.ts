// A file of its own, since it must run before the import of reflect-metadata in reflect.ts.

/**
 * The members of `Reflect`, if the application has loaded a polyfill that cannot list its keys, as
 * `@abraham/reflection` cannot. reflect-metadata takes over from any other, but over such a one its every call throws.
 */
export const earlierReflect: PropertyDescriptorMap | undefined =
  'defineMetadata' in Reflect && !('getOwnMetadataKeys' in Reflect)
    ? Object.getOwnPropertyDescriptors(Reflect)
    : undefined;

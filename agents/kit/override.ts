export type Method<This> = (this: This, ...args: unknown[]) => unknown;

/** Replaces a method of an object or a prototype, and gives the function that puts it back. */
export function override<This extends object>(
  owner: This,
  name: string,
  replace: (original: Method<This>) => Method<This>,
): () => void {
  const own = Object.getOwnPropertyDescriptor(owner, name);
  const value = replace(Reflect.get(owner, name) as Method<This>);
  Object.defineProperty(owner, name, { value, writable: true, configurable: true, enumerable: own?.enumerable });
  return () => void (own ? Object.defineProperty(owner, name, own) : Reflect.deleteProperty(owner, name));
}

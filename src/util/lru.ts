/** Options for an `LRUCache` of this many entries. With `max` it would set aside memory for all of them at once. */
export const upTo = (entries: number) => ({ maxSize: entries, sizeCalculation: () => 1 });

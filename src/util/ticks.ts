import { executionAsyncResource } from "node:async_hooks";

const kept: object[] = [];

/**
 * Keeps one of `process.nextTick`'s own records alive. Once a full collection has found none, V8 forgets their shape and
 * builds every later one the slow way, which costs a small request a tenth of its time. So call this before loading much.
 */
export function keepTicksFast(): void {
  process.nextTick(() => kept.push(executionAsyncResource()));
}

// An event is tainted if it, or anything in its auth chain, names an erased user.

interface Citing {
  readonly id: string;
  readonly authEvents: readonly string[];
}

/** By event ID: those of `events` that cite it. */
export type Citers<T> = ReadonlyMap<string, readonly T[]>;

export function citersOf<T extends Pick<Citing, "authEvents">>(events: Iterable<T>): Citers<T> {
  const citers = new Map<string, T[]>();
  for (const event of events) {
    for (const cited of event.authEvents) {
      const list = citers.get(cited);
      if (list) list.push(event);
      else citers.set(cited, [event]);
    }
  }
  return citers;
}

/** The IDs of `sources`, and of every event that has one of them in its auth chain. */
export function spread(sources: readonly Pick<Citing, "id">[], citers: Citers<Citing>): Set<string> {
  const tainted = new Set(sources.map(({ id }) => id));
  for (const id of tainted) for (const citer of citers.get(id) ?? []) tainted.add(citer.id);
  return tainted;
}

export function taintedBy<T extends Citing>(events: Iterable<T>, isSource: (event: T) => boolean): Set<string> {
  const all = [...events];
  return spread(all.filter(isSource), citersOf(all));
}

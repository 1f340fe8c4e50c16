// Loaded before Lethe, it sets that process's date forward or back by CLOCK_SHIFT_MS. Time still runs.
const shift = Number(process.env.CLOCK_SHIFT_MS);
const now = () => RealDate.now() + shift;
const RealDate = Date;

globalThis.Date = new Proxy(RealDate, {
  construct: (_, args, newTarget) => Reflect.construct(RealDate, args.length > 0 ? args : [now()], newTarget),
  get: (_, key) => (key === "now" ? now : Reflect.get(RealDate, key)),
});

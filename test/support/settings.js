const isTable = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** Lays `overrides` over `base`, table by table. A value of `undefined` removes the key. */
export function mergeSettings(base, overrides = {}) {
  const merged = { ...base };
  for (const [key, value] of Object.entries(overrides)) {
    if (value === undefined) delete merged[key];
    else merged[key] = isTable(value) && isTable(base[key]) ? mergeSettings(base[key], value) : value;
  }
  return merged;
}

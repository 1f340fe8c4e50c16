/** A loaded config as lines of `key = value`, with its paths given from `folder`. */
export function settingsOf(value, folder, key = "") {
  if (typeof value !== "object" || value === null || value.length === 0) {
    return value === undefined ? [] : [`${key} = ${JSON.stringify(value).replace(`${folder}/`, "./")}`];
  }
  return Object.entries(value).flatMap(([name, inner]) => settingsOf(inner, folder, key ? `${key}.${name}` : name));
}

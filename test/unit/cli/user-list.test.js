import { expect, test } from "vitest";
import { parseUserList } from "../../../src/cli/user-list.ts";

const [A, B] = ["@alice:example.org", "@bob:example.org:8448"];

test.each([
  ["a plain list", `${A}\n${B}\n`],
  ["blank lines, spaces, comments and repeats", `# requests\n\n  ${A}  \n${B}\n${A}`],
  ["a header", `user_id\n${A}\n${B}\n`],
  [
    "a title, a header and other columns",
    `Erasure requests\n\nname,Matrix ID,date\n"Doe, A",${A},2026-01-02\n,,\nB,"${B}",\n`,
  ],
  ["semicolons and Excel's sep line", `sep=;\nid;note\n${A};a, b\n${B};\n`],
  ["tabs", `\tid\n\t${A}\n\t${B}\n`],
  ["a spreadsheet's apostrophes", `id\n'${A}\n'${B}\n`],
  ["a header that is repeated", `id,note\n${A},x\nid,note\n${B},y\n`],
  ["row numbers with a hash sign", `#,id\n#1,${A}\n#2,${B}\n`],
])("%s", (_name, text) => {
  expect(parseUserList(text, "list")).toEqual([A, B]);
});

test("a historical ID may hold a comma or a quote", () => {
  expect(parseUserList('@A,b:example.org\n@c"d:[::1]\n', "list")).toEqual(["@A,b:example.org", '@c"d:[::1]']);
});

test.each([
  [`${A}\nbob:example.org\n`, 'list:2: "bob:example.org" is not a Matrix user ID'],
  [`@alice\n${B}\n`, 'list:1: "@alice" is not a Matrix user ID'],
  [`alice@example.org\n${B}\n`, 'list:1: "alice@example.org" is not'],
  [`name,id\nA,${A}\nB,\n`, "list:3: no user ID"],
  [`${A}\n@j\ufffdrg:example.org\n`, "save the file as UTF-8"],
  [`${A} ${B}\n`, "holds no Matrix user ID"],
  [`day,id\n1,${A}\n#2,${B}\n`, "list:3: is this row commented out?"],
  [`id,note\n${A},"unclosed\n${B},x\n`, "cannot be read as CSV: Quote Not Closed"],
  ["", "holds no Matrix user ID"],
])("%j stops the whole list", (text, message) => {
  expect(() => parseUserList(text, "list")).toThrow(message);
});

test("with IDs in two columns, the operator must say who is to be erased", () => {
  const text = `subject,handled by\n${A},${B}\n`;
  expect(() => parseUserList(text, "list")).toThrow("several columns (subject, handled by). Choose one with --column");
  expect(parseUserList(text, "list", "Subject")).toEqual([A]);
  expect(parseUserList(text, "list", "2")).toEqual([B]);
  expect(() => parseUserList(text, "list", "user")).toThrow('no column "user"');
});

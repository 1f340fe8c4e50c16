import { startLethe } from "../support/lethe.js";
import { alternate, drain, memoryDuring, mib, result, scaled } from "./measure.js";
import { ALICE, startStub } from "./stub.js";

async function peakFor(home, size) {
  const lethe = await startLethe(home);
  await lethe.erase(ALICE);
  const { peak } = await memoryDuring(lethe.process.pid, async () => {
    const received = await drain(lethe.url(), `/_matrix/federation/v1/media/download/${size}`);
    if (received !== size * 2 ** 20) throw new Error("The download is incomplete");
  });
  await lethe.stop();
  return peak;
}

export default async function run() {
  const home = await startStub("none");
  const [large, small] = await alternate(scaled(1), ...[1024, 100].map((size) => () => peakFor(home, size)));
  home.close();
  const detail = `${mib(large)} beside ${mib(small)}`;
  return [
    result({
      work: "Peak memory, 1 GiB media download",
      beside: "100 MiB",
      upstream: "stub",
      ratio: large / small,
      most: 1.2,
      detail,
    }),
  ];
}

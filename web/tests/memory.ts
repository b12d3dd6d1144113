// Measuring how much memory a browser's processes take, on Linux.

import { readFileSync, writeFileSync } from "node:fs";

/** Returns the most memory that the process `id` has had, in bytes. */
function getPeakMemory(id: number): number {
  return 1024 * Number(readFileSync(`/proc/${id}/status`, "utf8").match(/VmHWM:\s*(\d+)/)?.[1]);
}

/** Does `work`, and returns the most bytes by which one of the processes `ids` grew during it. */
export async function measureMemoryGrowth(
  ids: number[],
  work: () => Promise<void>,
): Promise<number> {
  if (ids.length === 0) throw new Error("there is no process to measure");
  // This makes Linux set the recorded peak to the memory that the process has now.
  for (const id of ids) writeFileSync(`/proc/${id}/clear_refs`, "5");
  const before = ids.map((id) => ({ id, bytes: getPeakMemory(id) }));
  await work();
  return Math.max(...before.map(({ id, bytes }) => getPeakMemory(id) - bytes));
}

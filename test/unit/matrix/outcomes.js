/** What `run` throws, or undefined if it returns. */
export function errorOf(run) {
  try {
    run();
  } catch (error) {
    return error;
  }
}

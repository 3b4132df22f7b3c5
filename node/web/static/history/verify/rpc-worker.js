// Posts one JSON-RPC request to the address that it is given. The node serves this file with a
// policy of its own, so that the pages themselves can reach no other host.

const PATIENCE_MS = 30_000;

self.onmessage = async (event) => {
  const [{ url, body }, answer] = [event.data, event.ports[0]];
  try {
    const response = await fetch(url, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body,
      credentials: "omit",
      referrerPolicy: "no-referrer",
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    answer.postMessage({ status: response.status, text: await response.text() });
  } catch {
    answer.postMessage({ status: 0, text: "" });
  }
};

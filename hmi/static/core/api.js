// Requests to the page's server. Each answers with an object, whose `refused` says why it failed.

export const UNREACHABLE = "the page's server cannot be reached";

export async function ask(route, body = {}, timeoutMs = 20_000) {
  try {
    const response = await fetch(route, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(timeoutMs),
    });
    return response.ok ? await response.json() : { refused: await response.text() };
  } catch (error) {
    const late = error.name === "TimeoutError";
    return { refused: late ? "no answer came; check whether it took effect" : UNREACHABLE };
  }
}

/** Write a tag. Resolves to the reason for a refusal, or to nothing. */
export const write = async (path, value) => (await ask("write", { path, value })).refused;

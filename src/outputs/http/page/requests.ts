const TIMEOUT_MS = 5000;

/** The page may lie under any prefix, with or without a slash at its end. */
export function addressOf(path: string, parameters: Record<string, string> = {}): string {
  const query = new URLSearchParams(parameters).toString();
  return `${location.origin}${location.pathname.replace(/\/?$/, '/')}${path}${query && `?${query}`}`;
}

/** A spreadsheet that writes decimal commas expects semicolons between the columns. */
export function csvAddress(parameters: Record<string, string>): string {
  return addressOf('export.csv', (0.5).toLocaleString().includes(',') ? { ...parameters, separator: ';' } : parameters);
}

export async function getJson<Value>(address: string, timeoutMs = TIMEOUT_MS): Promise<Value> {
  const response = await fetch(address, { signal: AbortSignal.timeout(timeoutMs) });
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return response.json();
}

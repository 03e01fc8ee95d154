// A sheet in the fragment of a link, which a browser sends to no server.

import { fromBase64, through, toBase64Url } from "./bytes.ts";
import { type Sheet, sheetOf } from "./sheet.ts";

const PREFIX = "#code=";
/** A short link could otherwise unpack to gigabytes. */
const MOST_BYTES = 4 << 20;

/** The data stays out, since it may be private. Gives nothing if the text is too long. */
export async function linkTo({ data: _, ...shared }: Sheet): Promise<string | undefined> {
  const bytes = new TextEncoder().encode(JSON.stringify(shared));
  if (bytes.length > MOST_BYTES) return undefined;
  return addressOfPage() + PREFIX + toBase64Url(await through(new CompressionStream("deflate"), bytes));
}

export function isLinked(): boolean {
  return location.hash.startsWith(PREFIX);
}

/** Gives nothing if the link is damaged. */
export async function linkedSheet(): Promise<Sheet | undefined> {
  try {
    const packed = fromBase64(location.hash.slice(PREFIX.length));
    const bytes = await through(new DecompressionStream("deflate"), packed, MOST_BYTES);
    return sheetOf(JSON.parse(new TextDecoder().decode(bytes)));
  } catch {
    return undefined;
  }
}

/** Takes the link out of the address, so that a reload brings back what has been typed since. */
export function forgetLink(): void {
  if (isLinked()) history.replaceState(null, "", addressOfPage());
}

function addressOfPage(): string {
  return location.href.replace(/#.*/s, "");
}

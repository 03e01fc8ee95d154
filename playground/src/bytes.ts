// Base64 and compression, for the packed compiler and for links.

type Bytes = Uint8Array<ArrayBuffer>;

/** It takes the alphabet for URLs too. */
export function fromBase64(text: string): Bytes {
  const binary = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}

export function toBase64Url(bytes: Bytes): string {
  const binary = Array.from(bytes, (byte) => String.fromCharCode(byte)).join("");
  return btoa(binary).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

/** What a stream makes of the bytes. It throws once that passes `most` bytes. */
export async function through(stream: GenericTransformStream, bytes: Bytes, most = Infinity): Promise<Bytes> {
  let size = 0;
  const bounded = new TransformStream<Bytes, Bytes>({
    transform(chunk, controller) {
      size += chunk.length;
      if (size > most) throw new RangeError("too long");
      controller.enqueue(chunk);
    },
  });
  const output = new Blob([bytes]).stream().pipeThrough(stream).pipeThrough(bounded);
  return new Uint8Array(await new Response(output).arrayBuffer());
}

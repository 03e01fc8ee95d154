import type { Workspace } from "../protocol.ts";

/** A panel that follows the text while it is shown. */
export interface View {
  update(workspace: Workspace): Promise<void>;
  /** Ends whatever it is working on or playing. */
  stop(): void;
}

import { statSync } from 'node:fs'
import { dirname } from 'node:path'

/** The kernel watches a folder and not its name, so it says nothing when a rename or a link gives the name to another. */
export class RootFolders {
  private readonly identities = new Map<string, string>()
  private readonly folders: string[]

  constructor(roots: string[]) {
    this.folders = [...new Set(roots.flatMap((root) => [root, dirname(root)]))]
    this.replaced()
  }

  /** The names that have come to mean another folder since the last call. */
  replaced(): string[] {
    return this.folders.filter((folder) => {
      const [before, now] = [this.identities.get(folder), identityOf(folder)]
      if (now) this.identities.set(folder, now)
      return before && now && before !== now
    })
  }
}

function identityOf(folder: string): string | undefined {
  try {
    const stats = statSync(folder, { bigint: true, throwIfNoEntry: false })
    return stats?.isDirectory() ? `${stats.dev}:${stats.ino}` : undefined
  } catch {
    // The watcher reports a path that cannot be read.
    return undefined
  }
}

import { existsSync, type Stats } from 'node:fs'
import { sep } from 'node:path'
import { type FSWatcher, watch } from 'chokidar'
import type { WatchPattern } from '../../config/supervision-schema.js'
import { errnoOf, messageOf } from '../../core/errors.js'
import { Bursts, type Change } from './bursts.js'
import { Globs } from './globs.js'
import { OwnWrites } from './own-writes.js'
import { RootFolders } from './root-folders.js'
import type { TriggerTarget } from './target.js'

/** One may be waiting for a run that will never be ready, so a second must be able to end that. */
const MOST_RESTARTS_UNDER_WAY = 2
const LOOK_AT_FOLDERS_MS = 1000

/** Restarts a process once for each burst of changes to its files. */
export class Watch {
  private watcher: FSWatcher
  private readonly globs: Globs
  private readonly folders: RootFolders
  private readonly folderTimer = setInterval(() => this.followFolders(true), LOOK_AT_FOLDERS_MS).unref()
  private readonly bursts = new Bursts((changes) => this.changed(changes))
  private readonly ownWrites: OwnWrites
  private restartsUnderWay = 0
  private postponed: Change[] | undefined
  private isClosed = false

  constructor(
    private readonly process: TriggerTarget,
    patterns: WatchPattern[],
    private readonly gatewayWrites: (path: string) => boolean,
    since: number,
  ) {
    this.globs = new Globs(patterns)
    this.folders = new RootFolders(this.globs.roots)
    this.ownWrites = new OwnWrites(process)
    this.watcher = this.open(since, [])
    for (const root of this.globs.roots.filter((one) => !existsSync(one))) {
      process.children.logger.warn({ process: process.name }, `watch names ${root}, which does not exist yet`)
    }
  }

  close(): void {
    this.isClosed = true
    clearInterval(this.folderTimer)
    this.bursts.cancel()
    this.closeWatcher()
  }

  /** A change from `since` on counts, even if it came before the watcher had found the file. So does all in `fresh`. */
  private open(since: number, fresh: string[]): FSWatcher {
    const { globs, gatewayWrites, process } = this
    const { logger, warnings } = process.children
    const ignored = (path: string, stats?: Stats): boolean => {
      if (gatewayWrites(path)) return true
      if (stats?.isFile()) return !globs.wantsFile(path)
      return !globs.wantsFolder(path) && (stats?.isDirectory() || !globs.wantsFile(path))
    }
    const isOld = (path: string, stats?: Stats): boolean =>
      (stats?.ctimeMs ?? 0) <= since && !fresh.some((folder) => path.startsWith(folder + sep))
    let isScanning = true
    return watch(globs.roots, { ignored })
      .on('all', (event, path, stats) => {
        if (event === 'addDir' || event === 'unlinkDir' || !globs.wantsFile(path) || gatewayWrites(path)) return
        if (isScanning && event === 'add' && isOld(path, stats)) return
        if (!this.ownWrites.isOwnByTiming(path)) this.bursts.add(path)
      })
      .on('ready', () => {
        isScanning = false
        logger.info({ process: process.name }, `watching ${globs.roots.join(', ')}`)
      })
      .on('error', (error) => {
        const remedy = errnoOf(error) === 'ENOSPC' ? '; watch less, or raise fs.inotify.max_user_watches' : ''
        warnings.warn('watch', () => `some changes will be missed: ${messageOf(error)}${remedy}`)
      })
  }

  private closeWatcher(): void {
    const { name, children } = this.process
    this.watcher.close().catch((error) => children.logger.warn({ process: name }, messageOf(error)))
  }

  private followFolders(isChange: boolean): void {
    const replaced = this.folders.replaced()
    if (replaced.length === 0) return
    this.closeWatcher()
    this.watcher = this.open(Date.now(), isChange ? replaced : [])
  }

  private changed(changes: Change[]): void {
    const { process } = this
    if (this.isClosed || !this.isWanted) return
    // Runs that began after a change have seen it, and so will those that are due.
    const starts = [...process.children].flatMap(({ run, due }) =>
      run ? (due ? Number.POSITIVE_INFINITY : run.startedAt) : [],
    )
    const oldestStart = starts.length > 0 ? Math.min(...starts) : 0
    const unseen = changes.filter(({ last }) => last >= oldestStart).flatMap(({ paths }) => [...paths])
    const [path, ...others] = this.ownWrites.notHeldOpen(unseen)
    if (path === undefined) return
    if (this.restartsUnderWay >= MOST_RESTARTS_UNDER_WAY) {
      this.postponed = changes
      return
    }
    const files = JSON.stringify(path) + (others.length > 0 ? ` and ${others.length} more` : '')
    process.children.logger.info({ process: process.name }, `restarting, since ${files} changed`)
    void this.restart()
  }

  /** A process that was stopped, or never started, stays so. One that starts on demand needs no run until then. */
  private get isWanted(): boolean {
    const { life, config, children } = this.process
    if (life.state === 'stopping') return [...children].some(({ isFailing, isActive }) => isFailing || isActive)
    return life.state !== 'stopped' && !(life.state === 'exited' && config.start === 'demand')
  }

  private async restart(): Promise<void> {
    this.restartsUnderWay++
    this.ownWrites.noteRestart()
    // The new run sees the new folder, so that needs no restart of its own.
    this.followFolders(false)
    await this.process.restart('watch')
    this.restartsUnderWay--
    const { postponed } = this
    this.postponed = undefined
    if (postponed) this.changed(postponed)
  }
}

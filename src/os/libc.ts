import { createRequire } from 'node:module'
import { constants } from 'node:os'

type Koffi = typeof import('koffi')
type Call<Arguments extends unknown[], Result = number> = (...args: Arguments) => Result
type Strings = (string | null)[]

/** Linux's values on x86-64 and arm64. */
export const O_CLOEXEC = 0o2000000
export const F_SETFL = 4
export const F_SETPIPE_SZ = 1031
export const FIONREAD = 0x541b
export const SIOCOUTQ = 0x5411
export const WNOHANG = 1
export const PR_SET_CHILD_SUBREAPER = 36

export interface Watcher {
  start(options: { writable: true }, callback: () => void): void
  stop(): void
  close(): void
}

export interface Libc {
  pipe2: Call<[fds: Int32Array, flags: number]>
  fcntl: Call<[fd: number, command: number, value: number]>
  ioctl: Call<[fd: number, request: number, result: Int32Array]>
  poll: Call<[entries: Int32Array, count: number, timeout: number]>
  wait4: Call<[pid: number, status: Int32Array, options: number, usage: BigInt64Array]>
  waitid: Call<[kind: number, id: number, info: Int32Array, options: number]>
  prctl: Call<[option: number, value: number]>
  getLimit: Call<[resource: number, limits: BigUint64Array]>
  setLimit: Call<[resource: number, limits: BigUint64Array]>
  yield: Call<[]>
  spawn: Call<[pid: Int32Array, file: string, actions: Buffer, attributes: Buffer, argv: Strings, env: Strings]>
  initAttributes: Call<[attributes: Buffer]>
  setFlags: Call<[attributes: Buffer, flags: number]>
  setDefaultSignals: Call<[attributes: Buffer, signals: Buffer]>
  setSignalMask: Call<[attributes: Buffer, signals: Buffer]>
  initActions: Call<[actions: Buffer]>
  destroyActions: Call<[actions: Buffer]>
  addDup2: Call<[actions: Buffer, fd: number, target: number]>
  addChdir: Call<[actions: Buffer, path: string]>
  /** Missing from musl, and from glibc before 2.34. */
  addCloseFrom: Call<[actions: Buffer, fd: number]> | undefined
  unlockpt: Call<[fd: number]>
  ptsname: Call<[fd: number], string>
  tcgetattr: Call<[fd: number, settings: Buffer]>
  cfmakeraw: Call<[settings: Buffer], void>
  tcsetattr: Call<[fd: number, when: number, settings: Buffer]>
  /** Throws the system's error if a call returned -1. */
  check(result: number): number
  /** The callback runs outside Node's callback scope: ticks and promises do not drain after it. */
  watchWritable(fd: number, callback: () => void): Watcher
}

/** Throws where koffi or one of the functions is missing. */
export function loadLibc(): Libc {
  const koffi: Koffi = createRequire(import.meta.url)('koffi')
  const library = koffi.load(null)
  const optional = (declaration: string): Libc['addCloseFrom'] => {
    try {
      return library.func(declaration)
    } catch {
      return undefined
    }
  }
  return {
    pipe2: library.func('int pipe2(void *, int)'),
    fcntl: library.func('int fcntl(int, int, int)'),
    ioctl: library.func('int ioctl(int, unsigned long, void *)'),
    poll: library.func('int poll(void *, unsigned long, int)'),
    wait4: library.func('int wait4(int, void *, int, void *)'),
    waitid: library.func('int waitid(int, int, void *, int)'),
    prctl: library.func('int prctl(int, unsigned long)'),
    getLimit: library.func('int getrlimit(int, void *)'),
    setLimit: library.func('int setrlimit(int, void *)'),
    yield: library.func('int sched_yield()'),
    spawn: library.func('int posix_spawn(void *, const char *, void *, void *, const char **, const char **)'),
    initAttributes: library.func('int posix_spawnattr_init(void *)'),
    setFlags: library.func('int posix_spawnattr_setflags(void *, short)'),
    setDefaultSignals: library.func('int posix_spawnattr_setsigdefault(void *, void *)'),
    setSignalMask: library.func('int posix_spawnattr_setsigmask(void *, void *)'),
    initActions: library.func('int posix_spawn_file_actions_init(void *)'),
    destroyActions: library.func('int posix_spawn_file_actions_destroy(void *)'),
    addDup2: library.func('int posix_spawn_file_actions_adddup2(void *, int, int)'),
    addChdir: library.func('int posix_spawn_file_actions_addchdir_np(void *, const char *)'),
    addCloseFrom: optional('int posix_spawn_file_actions_addclosefrom_np(void *, int)'),
    unlockpt: library.func('int unlockpt(int)'),
    ptsname: library.func('const char *ptsname(int)'),
    tcgetattr: library.func('int tcgetattr(int, void *)'),
    cfmakeraw: library.func('void cfmakeraw(void *)'),
    tcsetattr: library.func('int tcsetattr(int, int, void *)'),
    check(result: number): number {
      if (result === -1) throw systemError(koffi.errno())
      return result
    },
    watchWritable: (fd: number, callback: () => void) => koffi.node.poll(fd, { writable: true }, callback),
  }
}

/** Node 20's `getSystemErrorName` knows only libuv's errors, and ENOEXEC is not among them. */
export function systemError(errno: number): NodeJS.ErrnoException {
  const code = Object.entries(constants.errno).find(([, number]) => number === errno)?.[0] ?? `error ${errno}`
  return Object.assign(new Error(code), { code })
}

// Runs the commands of a page of the manual, as its reader would.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { attachGateway, CLI_ARGS, ROOT, runProgram, spawnClean, tempFolder } from './gateway.js'

export const read = (path) => readFileSync(join(ROOT, path), 'utf8')

export const blocksOf = (page) =>
  [...read(page).matchAll(/^```(\w*)\n(.*?)^```$/gms)].map(([, language, text]) => ({ language, text }))

/** Two terminals: one for a gateway, on a port of its own in place of 8080, and one for the other commands. */
export class Terminals {
  gateway
  #t
  #cwd
  #env

  constructor(t, cwd) {
    const home = tempFolder(t)
    const command = [process.execPath, ...CLI_ARGS].map((word) => `'${word}'`).join(' ')
    writeFileSync(join(home, 'linegate'), `#!/bin/sh\nexec ${command} "$@"\n`, { mode: 0o755 })
    // On a terminal, curl shows no progress meter either.
    writeFileSync(join(home, '.curlrc'), 'no-progress-meter\n')
    this.#t = t
    this.#cwd = cwd
    this.#env = { PATH: `${home}:${process.env.PATH}`, CURL_HOME: home, LINEGATE_PORT: '0' }
  }

  /** Does with a block of a page what its reader would. One that is neither commands nor a transcript is only read. */
  async follow({ language, text }) {
    if (language === 'console') await this.#replay(text)
    else if (language === 'sh') await (text.includes('linegate serve') ? this.serve(text) : this.#run(text))
  }

  /** Ends the last gateway with Ctrl-C, and waits until the next listens. */
  async serve(line) {
    await this.gateway?.stop('SIGINT')
    const child = spawnClean('sh', ['-c', `exec ${line}`], { cwd: this.#cwd, env: this.#env })
    this.gateway = await attachGateway(this.#t, child)
    return this.gateway
  }

  /** Runs a script, which must succeed, and gives all that it printed. */
  async #run(script) {
    const { url } = this.gateway
    const args = ['-ec', `exec 2>&1\n${script.replaceAll('http://127.0.0.1:8080', url)}`]
    const { code, stdout } = await runProgram('sh', args, { cwd: this.#cwd, env: { ...this.#env, LINEGATE_URL: url } })
    if (code !== 0) throw new Error(`${script} ended with ${code}: ${stdout}`)
    return stdout
  }

  /** Runs each `$ ` line of a transcript, and requires the output below it. `…` stands for any text within a line. */
  async #replay(transcript) {
    const squeeze = (text) => text.trim().replace(/^ +| +(?= )/gm, '')
    for (const [, line, shown] of transcript.matchAll(/^\$ (.*)\n((?:(?!\$ ).*\n)*)/gm)) {
      const pattern = squeeze(shown)
        .replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
        .replaceAll('…', '.*')
      this.#t.match(squeeze(await this.#run(line)), new RegExp(`^${pattern}$`), line)
    }
  }
}

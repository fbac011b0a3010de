import { runControl } from './remote/control.js'

export async function run(args: string[]): Promise<number> {
  return runControl('stop', 'Stops a process, and waits until it has gone.', args)
}

import { runControl } from './remote/control.js'

export async function run(args: string[]): Promise<number> {
  return runControl('restart', 'Stops a process and starts it again. Pending messages go to the new run.', args)
}

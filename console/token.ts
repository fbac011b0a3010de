import { Client } from '../client/index.js'
import { byId, setText } from './dom.js'

/** The console's folder is one below the gateway's root, wherever that is mounted. */
export const GATEWAY = new URL('..', location.href)
const STORAGE_KEY = `linegate-token:${GATEWAY.pathname}`

export function createClient(): Client {
  return new Client({ url: GATEWAY, token: sessionStorage.getItem(STORAGE_KEY) ?? undefined })
}

export function hasToken(): boolean {
  return sessionStorage.getItem(STORAGE_KEY) !== null
}

/** Resolves once a token has been entered, for `createClient` to use. */
export function askForToken(refusal: string): Promise<void> {
  const dialog = byId<HTMLDialogElement>('token-dialog')
  const input = byId<HTMLInputElement>('token')
  setText(byId('token-error'), hasToken() ? `That token was refused. ${refusal}` : '')
  sessionStorage.removeItem(STORAGE_KEY)
  input.value = ''
  dialog.showModal()
  // Escape closes any dialog, and there is nothing to see behind this one.
  dialog.onclose = () => !hasToken() && !dialog.open && dialog.showModal()

  return new Promise((resolve) => {
    byId('token-form').onsubmit = (event) => {
      event.preventDefault()
      if (input.value.trim() === '') return
      sessionStorage.setItem(STORAGE_KEY, input.value.trim())
      dialog.close()
      resolve()
    }
  })
}

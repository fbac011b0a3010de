import { type Colour, paint, plain } from './terminal.js'

export interface Column<Row> {
  title: string
  /** Numbers are aligned to the right. */
  value(row: Row): string | number
  colour?(row: Row): Colour | undefined
}

export function formatTable<Row>(columns: Column<Row>[], rows: Row[]): string {
  const cells = columns.map(({ title, value, colour }) => {
    const values = rows.map(value)
    const texts = [title, ...values].map((text) => plain(String(text)))
    const width = Math.max(...texts.map((text) => text.length))
    const colours = ['bold' as const, ...rows.map((row) => colour?.(row))]
    const numeric = typeof values[0] === 'number'
    return texts.map((text, line) => paint(colours[line], numeric ? text.padStart(width) : text.padEnd(width)))
  })
  const lineAt = (line: number): string => cells.map((column) => column[line]).join('  ')
  return Array.from({ length: rows.length + 1 }, (_, line) => `${lineAt(line).trimEnd()}\n`).join('')
}

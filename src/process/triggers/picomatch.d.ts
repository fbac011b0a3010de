/** The package has no types of its own. */
declare module 'picomatch' {
  function picomatch(glob: string, options?: { dot?: boolean }): (path: string) => boolean
  namespace picomatch {
    function scan(pattern: string, options?: { unescape?: boolean }): { base: string; glob: string }
  }
  export default picomatch
}

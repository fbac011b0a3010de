// Prints the time once a second, until its input ends.
setInterval(() => console.log(new Date().toISOString()), 1000)
process.stdin.on('end', () => process.exit()).resume()

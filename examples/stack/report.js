const response = await fetch(process.env.API)
console.log(`${await response.text()} notes`)

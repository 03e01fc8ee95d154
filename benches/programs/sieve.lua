-- Counts primes by striking out multiples, one element at a time.
local harness = require("harness")

local limit = 2000000

harness.measure("sieve", 148933, function()
  local is_prime, count = {}, 0
  for n = 1, limit - 1 do is_prime[n] = true end
  for n = 2, math.sqrt(limit) do
    if is_prime[n] then
      for multiple = n * n, limit - 1, n do is_prime[multiple] = false end
    end
  end
  for n = 2, limit - 1 do
    if is_prime[n] then count = count + 1 end
  end
  return count
end)

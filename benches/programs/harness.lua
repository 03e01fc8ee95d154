-- What the programs in this folder share. `harness.dol` is its twin.
local harness = {}

function harness.randoms(count, limit)
  local out, x = {}, 12345
  for i = 1, count do
    out[i] = x % limit
    x = x * 48271 % 2147483647
  end
  return out
end

function harness.measure(name, expected, work)
  local best = math.huge
  for _ = 1, 3 do
    local start = os.clock()
    local result = work()
    assert(result == expected, name .. " gave " .. result .. ", not " .. expected)
    best = math.min(best, os.clock() - start)
  end
  print(name, best, expected)
end

return harness

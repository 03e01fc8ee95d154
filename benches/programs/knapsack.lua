-- Solves a 0/1 knapsack, a row of the table at a time.
local harness = require("harness")
local floor = math.floor

local capacity, items = 50000, {}
for i, n in ipairs(harness.randoms(400, 1000000)) do items[i] = {weight = n % 200 + 1, value = floor(n / 200) % 500} end
harness.measure("knapsack", 99317, function()
  local best = {}
  for w = 0, capacity do best[w] = 0 end
  for _, item in ipairs(items) do
    for w = capacity, item.weight, -1 do best[w] = math.max(best[w], best[w - item.weight] + item.value) end
  end
  return best[capacity]
end)

-- Tries every round trip through ten towns.
local harness = require("harness")

local r, distance = harness.randoms(100, 1000), {}
for a = 0, 9 do distance[a] = {}; for b = 0, 9 do distance[a][b] = r[a * 10 + b + 1] end end
local function length(tour)
  local total, at = 0, 0
  for _, town in ipairs(tour) do total, at = total + distance[at][town], town end
  return total + distance[at][0]
end
local function best(tour, k)
  if k == #tour then return length(tour) end
  local least = math.huge
  for i = k, #tour do
    tour[k], tour[i] = tour[i], tour[k]
    least = math.min(least, best(tour, k + 1))
    tour[k], tour[i] = tour[i], tour[k]
  end
  return least
end
harness.measure("salesman", 1751, function() return best({1, 2, 3, 4, 5, 6, 7, 8, 9}, 1) end)

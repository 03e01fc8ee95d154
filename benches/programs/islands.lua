-- Counts islands by depth-first search, with a set of pairs.
local harness = require("harness")

local n, land = 400, {}
local r = harness.randoms(n * n, 100)
for y = 0, n - 1 do land[y] = {}; for x = 0, n - 1 do land[y][x] = r[y * n + x + 1] < 50 end end
local function visit(seen, x, y)
  if x < 0 or y < 0 or x >= n or y >= n or not land[y][x] or seen[y * n + x] then return end
  seen[y * n + x] = true
  visit(seen, x + 1, y); visit(seen, x - 1, y); visit(seen, x, y + 1); visit(seen, x, y - 1)
end
harness.measure("islands", 10829, function()
  local seen, islands = {}, 0
  for y = 0, n - 1 do for x = 0, n - 1 do
    if land[y][x] and not seen[y * n + x] then visit(seen, x, y); islands = islands + 1 end
  end end
  return islands
end)

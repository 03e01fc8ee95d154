-- Builds and walks many binary trees while a large one stays alive.
local harness = require("harness")

local function grow(depth)
  if depth == 0 then return {} end
  return { left = grow(depth - 1), right = grow(depth - 1) }
end

local function size(tree)
  if not tree.left then return 1 end
  return 1 + size(tree.left) + size(tree.right)
end

harness.measure("trees", 2210747, function()
  local lasting, total = grow(16), 0
  for depth = 4, 16, 4 do
    for _ = 1, 2 ^ (18 - depth) do total = total + size(grow(depth)) end
  end
  return total + size(lasting)
end)

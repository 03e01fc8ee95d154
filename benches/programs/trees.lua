-- Builds and walks many binary trees while a large one stays alive.
local harness = require("harness")

local function grow(item, depth)
  if depth == 0 then return { item = item } end
  return { item = item, left = grow(2 * item, depth - 1), right = grow(2 * item + 1, depth - 1) }
end

local function total(tree)
  if not tree.left then return tree.item end
  return tree.item + total(tree.left) + total(tree.right)
end

harness.measure("trees", 191795852490, function()
  local lasting, passing = grow(1, 16), 0
  for depth = 4, 16, 4 do
    for item = 0, 2 ^ (18 - depth) - 1 do passing = passing + total(grow(item, depth)) end
  end
  return passing + total(lasting)
end)

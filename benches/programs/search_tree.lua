-- Inserts keys into an immutable binary search tree.
local harness = require("harness")

local function insert(tree, key)
  if not tree then return { key = key } end
  if key < tree.key then return { key = tree.key, left = insert(tree.left, key), right = tree.right } end
  if key > tree.key then return { key = tree.key, left = tree.left, right = insert(tree.right, key) } end
  return tree
end

local function depths(tree, depth)
  if not tree then return 0 end
  return depth + depths(tree.left, depth + 1) + depths(tree.right, depth + 1)
end

local numbers = harness.randoms(100000, 50000)
harness.measure("search_tree", 850914, function()
  local tree
  for _, key in ipairs(numbers) do tree = insert(tree, key) end
  return depths(tree, 1)
end)

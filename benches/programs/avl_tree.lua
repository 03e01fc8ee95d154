-- Inserts keys into an AVL tree.
local harness = require("harness")

local function height(t) return t and t.height or 0 end
local function fix(t) t.height = 1 + math.max(height(t.left), height(t.right)); return t end
local function turn_right(t) local l = t.left; t.left = l.right; l.right = fix(t); return fix(l) end
local function turn_left(t) local r = t.right; t.right = r.left; r.left = fix(t); return fix(r) end
local function lean(t) return height(t.left) - height(t.right) end
local function insert(t, key)
  if not t then return {key = key, height = 1, left = false, right = false} end
  if key < t.key then t.left = insert(t.left, key) elseif key > t.key then t.right = insert(t.right, key) else return t end
  local tilt = lean(t)
  if tilt > 1 then
    if lean(t.left) < 0 then t.left = turn_left(t.left) end
    return turn_right(t)
  elseif tilt < -1 then
    if lean(t.right) > 0 then t.right = turn_right(t.right) end
    return turn_left(t)
  end
  return fix(t)
end
local function heights(t) return t and t.height + heights(t.left) + heights(t.right) or 0 end
local numbers = harness.randoms(30000, 1000000)
harness.measure("avl_tree", 68615, function()
  local t
  for _, n in ipairs(numbers) do t = insert(t, n) end
  return heights(t)
end)

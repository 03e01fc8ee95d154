-- Transforms and measures JSON-like nested data.
local harness = require("harness")

local function build(depth, n)
  if depth == 0 then return {id = n, name = "leaf" .. n % 100, tags = {n % 3, n % 5}} end
  local items = {}
  for i = 0, 3 do items[i + 1] = build(depth - 1, n * 4 + i) end
  return {id = n, meta = {open = n % 2 == 0}, items = items}
end
local function doubled(v)
  if type(v) == "number" then return v * 2 elseif type(v) ~= "table" then return v end
  local out = {}
  for k, x in pairs(v) do out[k] = doubled(x) end
  return out
end
local function total(v)
  local kind = type(v)
  if kind == "number" then return v elseif kind == "string" then return #v elseif kind ~= "table" then return 1 end
  local sum = 0
  for _, x in pairs(v) do sum = sum + total(x) end
  return sum
end
local document = build(7, 1)
harness.measure("json_walk", 859172041, function() return total(doubled(document)) end)

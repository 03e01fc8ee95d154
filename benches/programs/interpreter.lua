-- Evaluates an expression tree of objects, with a method for each kind of node.
local harness = require("harness")

local function class()
  local methods = {}
  methods.__index = methods
  return methods
end
local Number, Variable, Add, Multiply = class(), class(), class(), class()

function Number:evaluate() return self.value end
function Variable:evaluate(x) return x end
function Add:evaluate(x) return self.left:evaluate(x) + self.right:evaluate(x) end
function Multiply:evaluate(x) return self.left:evaluate(x) * self.right:evaluate(x) % 1009 end

local function build(depth, seed)
  if depth == 0 then return seed % 2 == 0 and setmetatable({}, Variable) or setmetatable({ value = seed % 100 }, Number) end
  local node = { left = build(depth - 1, (seed * 31 + 1) % 10007), right = build(depth - 1, (seed * 17 + 5) % 10007) }
  return setmetatable(node, seed % 3 == 0 and Multiply or Add)
end

local tree = build(10, 1)
harness.measure("interpreter", 37449309, function()
  local total = 0
  for x = 0, 1999 do total = total + tree:evaluate(x) end
  return total
end)

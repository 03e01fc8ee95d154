-- Builds filters and adjustments at run time, from thunks and compositions.
local harness = require("harness")
local floor = math.floor

local products, fields, queries = {}, {"price", "stock", "rating"}, {}
for i, n in ipairs(harness.randoms(5000, 100000000)) do products[i] = {price = n % 1000, stock = floor(n / 1000) % 1000, rating = n % 997} end
for i, n in ipairs(harness.randoms(400, 1000)) do
  if i % 4 == 1 then queries[#queries + 1] = {} end
  table.insert(queries[#queries], {field = fields[n % 3 + 1], above = n % 2 == 0, limit = n})
end
local function test(r)
  local field, limit = r.field, r.limit
  if r.above then return function(p) return p[field] > floor(limit / 2) end end
  return function(p) return p[field] < limit + 300 end
end
local function adjustment(r)
  local limit = r.limit
  if r.above then return function(x) return x + limit end end
  return function(x) return x * 3 % (limit + 1) end
end
local function both(f, g) return function(x) return f(x) and g(x) end end
local function compose(f, g) return function(x) return g(f(x)) end end
harness.measure("rule_engine", 144991594, function()
  local total = 0
  for _, rules in ipairs(queries) do
    local wanted, adjust = test(rules[1]), adjustment(rules[1])
    for i = 2, #rules do wanted, adjust = both(wanted, test(rules[i])), compose(adjust, adjustment(rules[i])) end
    for _, p in ipairs(products) do if wanted(p) then total = total + adjust(p.price) end end
  end
  return total
end)

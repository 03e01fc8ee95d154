-- Joins orders to customers, and groups them by a composite key.
local harness = require("harness")
local floor = math.floor

local customers, orders = {}, {}
for id = 0, 4999 do customers[id + 1] = {id = id, region = "region" .. id % 17, tier = id % 3} end
for i, n in ipairs(harness.randoms(300000, 100000000)) do orders[i] = {customer = n % 5000, month = floor(n / 5000) % 12, amount = n % 991} end
harness.measure("order_join", 531559, function()
  local by_id, totals, best = {}, {}, 0
  for _, c in ipairs(customers) do by_id[c.id] = c end
  for _, o in ipairs(orders) do
    local c = by_id[o.customer]
    if c.tier > 0 then local key = c.region .. ":" .. o.month; totals[key] = (totals[key] or 0) + o.amount end
  end
  for _, t in pairs(totals) do best = math.max(best, t) end
  return best
end)

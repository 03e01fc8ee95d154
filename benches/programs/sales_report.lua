-- Groups records, totals each group, and ranks the groups.
local harness = require("harness")

local sales = {}
for i, n in ipairs(harness.randoms(500000, 1000000)) do
  sales[i] = { shop = "shop" .. n % 5000, price = n % 199, quantity = n % 7 }
end

harness.measure("sales_report", 437417, function()
  local groups, totals, top = {}, {}, 0
  for _, sale in ipairs(sales) do
    if sale.quantity > 0 then
      local group = groups[sale.shop] or {}
      group[#group + 1], groups[sale.shop] = sale, group
    end
  end
  for _, group in pairs(groups) do
    local total = 0
    for _, sale in ipairs(group) do total = total + sale.price * sale.quantity end
    totals[#totals + 1] = total
  end
  table.sort(totals, function(a, b) return a > b end)
  for i = 1, 10 do top = top + totals[i] end
  return top
end)

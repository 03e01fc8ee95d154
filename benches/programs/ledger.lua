-- Keeps the balances of named accounts in a dict, through a million transfers.
local harness = require("harness")

local names = {}
for i = 0, 999 do names[i] = "account" .. i end
local transfers = harness.randoms(1000000, 1000000)

local function credit(balances, name, amount) balances[name] = (balances[name] or 0) + amount end

harness.measure("ledger", 7970, function()
  local balances, most = {}, -math.huge
  for _, n in ipairs(transfers) do
    credit(balances, names[n % 1000], -(n % 97))
    credit(balances, names[math.floor(n / 1000)], n % 97)
  end
  for _, balance in pairs(balances) do most = math.max(most, balance) end
  return most
end)

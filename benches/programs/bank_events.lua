-- Applies events to a bank, a record that holds a dict of account records.
local harness = require("harness")
local floor = math.floor

local kinds, events = {"deposit", "withdraw", "withdraw", "fee"}, {}
for i, n in ipairs(harness.randoms(400000, 1000000)) do events[i] = {kind = kinds[n % 4 + 1], id = floor(n / 4) % 500, amount = n % 97} end
local function change(bank, id, amount)
  local a = bank.accounts[id]
  a.balance, a.moves = a.balance + amount, a.moves + 1
end
harness.measure("bank_events", 1219369, function()
  local bank = {accounts = {}, fees = 0, refused = 0}
  for id = 0, 499 do bank.accounts[id] = {id = id, balance = 100, moves = 0} end
  for _, e in ipairs(events) do
    if e.kind == "deposit" then change(bank, e.id, e.amount * 2)
    elseif e.kind == "fee" then change(bank, e.id, -1); bank.fees = bank.fees + 1
    elseif bank.accounts[e.id].balance >= e.amount then change(bank, e.id, -e.amount)
    else bank.refused = bank.refused + 1 end
  end
  local total = bank.fees + bank.refused
  for _, a in pairs(bank.accounts) do total = total + a.balance + a.moves end
  return total
end)

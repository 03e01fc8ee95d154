-- Writes the lines of a log, and takes them apart again.
local harness = require("harness")

local function line(n)
  return "user" .. n % 1000 .. "," .. (n % 7 == 0 and "POST" or "GET") .. ",/item/" .. n .. "," .. n % 5000
end
local numbers = harness.randoms(300000, 1000000)

harness.measure("log_lines", 64249883, function()
  local lines, total = {}, 0
  for i, n in ipairs(numbers) do lines[i] = line(n) end
  for text in table.concat(lines, "\n"):gmatch("[^\n]+") do
    local user, method, _, bytes = text:match("([^,]*),([^,]*),([^,]*),([^,]*)")
    if method == "GET" and user:sub(-1) == "3" then total = total + tonumber(bytes) end
  end
  return total
end)

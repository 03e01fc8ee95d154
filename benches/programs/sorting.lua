-- Sorts numbers, strings and records with the built-in sort.
local harness = require("harness")

local numbers, names, people = harness.randoms(300000, 1000000000), {}, {}
for i = 1, 100000 do names[i], people[i] = "name" .. numbers[i], { score = numbers[i] / 8 } end

local function sorted(items, before)
  local copy = {}
  for i, item in ipairs(items) do copy[i] = item end
  table.sort(copy, before)
  return copy
end

harness.measure("sorting", "2400667 name106538960 869988", function()
  local person = sorted(people, function(a, b) return a.score < b.score end)[1001]
  return sorted(numbers)[1001] .. " " .. sorted(names)[1001] .. " " .. math.floor(person.score)
end)

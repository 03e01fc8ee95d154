-- Counts the substrings of length 7 in a genome.
local harness = require("harness")

local cs = {}
for i, n in ipairs(harness.randoms(400000, 4)) do cs[i] = ("ACGT"):sub(n + 1, n + 1) end
local genome = table.concat(cs)
harness.measure("kmers", 10168032, function()
  local counts, total = {}, 0
  for i = 1, #genome - 6 do local k = genome:sub(i, i + 6); counts[k] = (counts[k] or 0) + 1 end
  for _, n in pairs(counts) do total = total + n ^ 2 end
  return total
end)

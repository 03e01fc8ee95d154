-- Finds the commonest words of a text.
local harness = require("harness")

local parts = {}
for i, x in ipairs(harness.randoms(1000000, 40000)) do
  parts[i] = "Word" .. math.floor(x * x / 40000) .. (i % 10 == 0 and "\n" or " ")
end
local text = table.concat(parts)
parts = nil

harness.measure("word_counts", "word0:5026 word1:2048 word2:1616", function()
  local counts, words, top = {}, {}, {}
  for word in text:lower():gmatch("%S+") do counts[word] = (counts[word] or 0) + 1 end
  for word in pairs(counts) do words[#words + 1] = word end
  table.sort(words, function(a, b) return counts[a] > counts[b] or (counts[a] == counts[b] and a < b) end)
  for i = 1, 3 do top[i] = words[i] .. ":" .. counts[words[i]] end
  return table.concat(top, " ")
end)

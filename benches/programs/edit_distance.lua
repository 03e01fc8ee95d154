-- Finds the edit distance of two strings, row by row.
local harness = require("harness")

local function distance(a, b)
  local above = {}
  for j = 0, #b do above[j] = j end
  for i = 1, #a do
    local row, letter = { [0] = i }, a:byte(i)
    for j = 1, #b do
      row[j] = math.min(math.min(row[j - 1], above[j]) + 1, above[j - 1] + (b:byte(j) == letter and 0 or 1))
    end
    above = row
  end
  return above[#b]
end

local letters = {}
for i, n in ipairs(harness.randoms(5000, 4)) do letters[i] = ("acgt"):sub(n + 1, n + 1) end
local text = table.concat(letters)
harness.measure("edit_distance", 1303, function() return distance(text:sub(1, 2500), text:sub(2501)) end)

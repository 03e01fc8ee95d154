-- Sorts by filtering and joining arrays.
local harness = require("harness")

local function quicksort(xs)
  if #xs <= 1 then return xs end
  local pivot, below, above = xs[1], {}, {}
  for i = 2, #xs do
    local side = xs[i] < pivot and below or above
    side[#side + 1] = xs[i]
  end
  local sorted = quicksort(below)
  sorted[#sorted + 1] = pivot
  for _, x in ipairs(quicksort(above)) do sorted[#sorted + 1] = x end
  return sorted
end

local numbers = harness.randoms(300000, 1000000000)
harness.measure("quicksort", 2400667, function() return quicksort(numbers)[1001] end)

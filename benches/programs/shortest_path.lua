-- Searches breadth first for the fewest steps from 1 to each number, with a dict of those seen.
local harness = require("harness")

local modulus = 1000000007

harness.measure("shortest_path", 7358470, function()
  local frontier, steps, seen, count, total = { 1 }, 1, { [1] = 0 }, 1, 0
  while count <= 400000 do
    local following = {}
    for _, from in ipairs(frontier) do
      for _, to in ipairs({ from + 1, from * 2, from * 3 }) do
        local n = to % modulus
        if not seen[n] then
          following[#following + 1], seen[n], count = n, steps, count + 1
        end
      end
    end
    frontier, steps = following, steps + 1
  end
  for _, distance in pairs(seen) do total = total + distance end
  return total
end)

-- Bounces particles, each a record of records, around a box.
local harness = require("harness")
local floor = math.floor

local seeds = harness.randoms(2000, 1000000)
local function move(p)
  local x, y = p.pos.x + p.vel.x * 0.1, p.pos.y + p.vel.y * 0.1
  if x < 0 or x > 100 then p.vel.x, p.bounces = -p.vel.x, p.bounces + 1
  elseif y < 0 or y > 100 then p.vel.y, p.bounces = -p.vel.y, p.bounces + 1
  else p.pos.x, p.pos.y = x, y end
end
harness.measure("particles", 5224, function()
  local ps, total = {}, 0
  for i, n in ipairs(seeds) do
    ps[i] = {pos = {x = n % 100, y = floor(n / 100) % 100}, vel = {x = n % 7 - 3, y = n % 11 - 5}, bounces = 0}
  end
  for _ = 1, 600 do for _, p in ipairs(ps) do move(p) end end
  for _, p in ipairs(ps) do total = total + p.bounces end
  return total
end)

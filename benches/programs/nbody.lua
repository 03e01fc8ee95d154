-- Moves bodies, which are records, under each other's gravity.
local harness = require("harness")

local dt = 0.001

local function step(bodies)
  for _, body in ipairs(bodies) do
    for _, other in ipairs(bodies) do
      local dx, dy = other.x - body.x, other.y - body.y
      local squared = dx * dx + dy * dy + 0.1
      local pull = other.mass * dt / (squared * math.sqrt(squared))
      body.vx, body.vy = body.vx + dx * pull, body.vy + dy * pull
    end
  end
  for _, body in ipairs(bodies) do body.x, body.y = body.x + body.vx * dt, body.y + body.vy * dt end
end

harness.measure("nbody", 49173, function()
  local bodies, total = {}, 0
  for i = 1, 8 do bodies[i] = { x = i, y = i * i % 5, vx = 0, vy = i / 10, mass = i / 4 } end
  for _ = 1, 50000 do step(bodies) end
  for _, body in ipairs(bodies) do total = total + math.floor(body.x * 1000) end
  return total
end)
